//! Your own sampler beside the crate's: each is timed, judged and ranked, and a page is written.
//!
//! The target is an AR(1) series. The recursion enters twice, once with a common mistake: it starts
//! from `N(0, 1)` instead of the stationary law.

use gaussdraw::compare::{Entrant, Options, compare};
use gaussdraw::nalgebra::DMatrix;
use gaussdraw::{DrawInfo, Gaussian, Guarantee, Noise, Result, Sampler, Spec, report};

const LEN: usize = 50;
const RHO: f64 = 0.8;

struct Recursion {
    first_variance: f64,
}

impl Sampler<f64, 1> for Recursion {
    fn shape(&self) -> [usize; 1] {
        [LEN]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, x: &mut [f64]) -> Result<DrawInfo> {
        noise.fill_normal(x);
        x[0] *= self.first_variance.sqrt();
        for time in 1..LEN {
            x[time] += RHO * x[time - 1];
        }
        Ok(DrawInfo::default())
    }
}

fn main() -> Result<()> {
    // The precision of a stationary AR(1) series with innovations of variance 1 is tridiagonal.
    let precision = DMatrix::from_fn(LEN, LEN, |row, column| match row.abs_diff(column) {
        0 if row == 0 || row == LEN - 1 => 1.0,
        0 => 1.0 + RHO * RHO,
        1 => -RHO,
        _ => 0.0,
    });
    let precision = gaussdraw::nalgebra_sparse::CsrMatrix::from(&precision);
    let target = Gaussian::from_precision([0.0; LEN], &precision)?;

    let mut entrants = Vec::new();
    for (name, first_variance) in [("mine", 1.0 / (1.0 - RHO * RHO)), ("mistaken", 1.0)] {
        entrants.push(Entrant::new(name, move |_| {
            Ok(Recursion { first_variance })
        }));
    }
    for text in ["cholesky", "po", "lanczos:steps=4/16"] {
        entrants.extend(Spec::expand(text)?.into_iter().map(Entrant::from));
    }

    let comparison = compare(&target, entrants, &Options::default())?;
    let document = report::comparison("an AR(1) series", &comparison);
    let page = std::env::temp_dir().join("gaussdraw-comparison.html");
    document.write_page(&page)?;
    println!("{}The page is {}", document.text(), page.display());
    Ok(())
}
