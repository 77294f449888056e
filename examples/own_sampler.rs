//! Your own sampler, put through the harness: an AR(1) recursion, with and without a common
//! mistake.
//!
//! The mistake is to start from `N(0, 1)` instead of the stationary law. Its paths look just as
//! good.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::verify::{self, Options};
use gaussdraw::{DrawInfo, Gaussian, Guarantee, Noise, Result, Sampler};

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

    // All randomness comes from `noise`. That is how the harness reads off the exact law.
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
    let variance = 1.0 / (1.0 - RHO * RHO);
    let covariance = DMatrix::from_fn(LEN, LEN, |a, b| variance * RHO.powi(a.abs_diff(b) as i32));
    let target = Gaussian::from_covariance([0.0; LEN], covariance)?;

    for first_variance in [variance, 1.0] {
        let report = verify::judge(
            &mut Recursion { first_variance },
            &target,
            Options::default(),
        )?;
        println!("Starting with variance {first_variance:.2}: {report}\n");
    }
    Ok(())
}
