//! The published rivals against values that were computed independently, on two small problems.

mod krylov;
mod linear;
mod metropolis;

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::Convolution;
use gaussdraw::{Field, Gaussian, Grid, Noise, NoiseLaw, Sampler, Spec, Stencil, Term};

use crate::support::vector;

/// A model, with its precision and its mean in dense form.
struct Target {
    gaussian: Gaussian<f64, 1>,
    q: DMatrix<f64>,
    mean: DVector<f64>,
}

impl Target {
    /// A 10×10 grid with eight neighbours: `Qᵢᵢ = 1 + φ nᵢ`, `Qᵢⱼ = −φ` and `bᵢ = cos i`.
    fn lattice(phi: f64) -> Self {
        let is_near =
            |i: usize, j: usize| (i / 10).abs_diff(j / 10).max((i % 10).abs_diff(j % 10)) == 1;
        let adjacency = DMatrix::from_fn(100, 100, |i, j| f64::from(is_near(i, j)));
        let q = DMatrix::from_diagonal(&adjacency.column_sum().map(|n| 1.0 + phi * n))
            - phi * adjacency;
        let b: Vec<f64> = (0..100).map(|i| f64::from(i).cos()).collect();
        let term = Term::precision(&crate::models::sparse(&q)).with_rhs(b.clone());
        Self::new(
            Gaussian::on(Grid::vector(100)).prior(term).build().unwrap(),
            q,
            vector(&b),
        )
    }

    /// 16 sites on a ring, blurred, and measured with uneven precision.
    fn ring() -> Self {
        let grid = Grid::periodic([16]);
        let (blur, prior) = (vec![0.25, 0.5, 0.25], vec![-1.0, 2.1, -1.0]);
        let w: Vec<f64> = (0..16)
            .map(|i| if i % 4 == 0 { 1.0 } else { 10.0 })
            .collect();
        let y: Vec<f64> = (0..16)
            .map(|i| (std::f64::consts::TAU * f64::from(i) / 16.0).sin() + f64::from(i % 2))
            .collect();
        let gaussian = Gaussian::on(grid)
            .prior(Stencil::new(&Field::from(prior.clone())))
            .observe(
                Convolution::new(grid, &Field::from(blur.clone())).unwrap(),
                y.clone(),
                NoiseLaw::precisions(w.clone()),
            );
        let weighed = circulant(&blur).transpose() * DMatrix::from_diagonal(&vector(&w));
        Self::new(
            gaussian.build().unwrap(),
            &weighed * circulant(&blur) + circulant(&prior),
            weighed * vector(&y),
        )
    }

    fn new(gaussian: Gaussian<f64, 1>, q: DMatrix<f64>, b: DVector<f64>) -> Self {
        let mean = q.clone().cholesky().unwrap().solve(&b);
        Self { gaussian, q, mean }
    }

    fn sampler(&self, spec: &str) -> Box<dyn Sampler<f64, 1>> {
        spec.parse::<Spec>().unwrap().build(&self.gaussian).unwrap()
    }

    /// `‖x − μ‖` in the norm of `Q`.
    fn distance(&self, x: &DVector<f64>) -> f64 {
        let error = x - &self.mean;
        error.dot(&(&self.q * &error)).sqrt()
    }
}

fn circulant(taps: &[f64]) -> DMatrix<f64> {
    DMatrix::from_fn(16, 16, |i, j| {
        taps.get((j + 17 - i) % 16).copied().unwrap_or(0.0)
    })
}

/// Deals out these values and then zeros, and counts what is asked.
struct Script {
    values: Vec<f64>,
    asked: usize,
    /// The uniform values, in order.
    uniforms: Vec<f64>,
}

impl Script {
    fn new(values: impl IntoIterator<Item = f64>) -> Self {
        Self {
            values: values.into_iter().collect(),
            asked: 0,
            uniforms: Vec::new(),
        }
    }
}

impl Noise<f64> for Script {
    fn fill_normal(&mut self, out: &mut [f64]) {
        for value in out {
            *value = self.values.get(self.asked).copied().unwrap_or(0.0);
            self.asked += 1;
        }
    }

    fn uniform(&mut self) -> f64 {
        self.uniforms.remove(0)
    }
}

/// One step of a chain from this state.
fn step(
    sampler: &mut dyn Sampler<f64, 1>,
    from: &DVector<f64>,
    noise: &mut Script,
) -> DVector<f64> {
    sampler.restart(from.as_slice()).unwrap();
    vector(sampler.draw(noise).unwrap().as_slice())
}

#[track_caller]
fn assert_digits(found: f64, known: f64, what: &str) {
    assert!(
        (found - known).abs() <= 1.1e-6,
        "{what}: {found}, not {known}"
    );
}
