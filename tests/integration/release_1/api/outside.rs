//! A user's own sampler, operator and noise, and a user's own names beside glob imports.
//!
//! Frozen, like all of this folder: if it fails, mend the library.

use gaussdraw::inference::*;
use gaussdraw::operator::*;
use gaussdraw::verify::*;
use gaussdraw::*;

use super::assert_close;

// The library may come to export these names too.
type Spec = f64;
struct Solver;

/// White noise of this standard deviation. It has only the required methods, and no `Debug`.
struct White(Spec);

impl<T: Real> Sampler<T, 1> for White {
    fn shape(&self) -> [usize; 1] {
        [3]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        noise.fill_normal(out);
        for x in out {
            *x *= T::of(self.0);
        }
        Ok(DrawInfo::default())
    }
}

/// `y = 2 x`, with only the required methods.
struct Double;

impl<T: Real> Operator<T> for Double {
    fn input_shape(&self) -> &[usize] {
        &[3]
    }

    fn output_shape(&self) -> &[usize] {
        &[3]
    }

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        for (y, &x) in y.iter_mut().zip(x) {
            *y = x + x;
        }
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        self.apply(y, x, scratch);
    }
}

/// The same, with the methods that open the other samplers.
struct Described;

impl Operator<f64> for Described {
    fn input_shape(&self) -> &[usize] {
        &[3]
    }

    fn output_shape(&self) -> &[usize] {
        &[3]
    }

    fn apply(&self, x: &[f64], y: &mut [f64], scratch: &mut Scratch<f64>) {
        Double.apply(x, y, scratch);
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64], scratch: &mut Scratch<f64>) {
        Double.apply(y, x, scratch);
    }

    fn sparse(&self) -> Option<nalgebra_sparse::CsrMatrix<f64>> {
        Some(nalgebra_sparse::CsrMatrix::<f64>::identity(3) * 2.0)
    }

    fn symbol(&self) -> Option<Symbol> {
        Some(Symbol::circulant(&Field::from(vec![2.0, 0.0, 0.0])))
    }

    fn rank(&self) -> Option<usize> {
        Some(3)
    }
}

/// No noise at all, so that a draw is the mean.
struct Silence;

impl Noise<f64> for Silence {
    fn fill_normal(&mut self, out: &mut [f64]) {
        out.fill(0.0);
    }
}

impl Solver {
    fn mean(operator: impl Operator<f64> + 'static, method: Method) -> Result<Vec<f64>> {
        let model = Gaussian::on(Grid::periodic([3]))
            .observe(operator, [2.0, 4.0, 6.0], 1.0)
            .build()?;
        Ok(method.build(&model)?.draw(&mut Silence)?.into_vec())
    }
}

#[test]
fn an_outside_operator_and_noise_drive_our_samplers() -> Result<()> {
    check_adjoint::<f32>(&Double)?;
    assert_eq!(Double.then(Double)?.map([1.0, 2.0, 3.0])?, [4.0, 8.0, 12.0]);
    for method in [Method::Dense, Method::Po] {
        assert_close(&Solver::mean(Double, method)?, &[1.0, 2.0, 3.0], 0.01);
    }
    for method in [Method::Cholesky, Method::Tree, Method::Fourier] {
        assert_close(&Solver::mean(Described, method)?, &[1.0, 2.0, 3.0], 1e-10);
    }
    Ok(())
}

#[test]
fn an_outside_sampler_is_judged() -> Result<()> {
    let model = Gaussian::<f64, 1>::on(Grid::vector(3))
        .prior(Term::penalty(Double))
        .build()?;
    for (sd, expected) in [(0.5, Verdict::Pass), (2.0, Verdict::Fail)] {
        assert_eq!(
            judge(&mut White(sd), &model, Options::default())?.verdict(),
            expected
        );
    }
    Ok(())
}

#[test]
fn an_outside_sampler_lacks_the_optional_abilities() {
    let sampler: &mut dyn Sampler<f64, 1> = &mut White(1.0);
    assert_eq!((sampler.batch(), sampler.largest_state()), (1, None));
    for error in [
        sampler.mean().err(),
        sampler.variances().err(),
        sampler.log_det().err(),
        sampler.evidence(&[1.0]).err(),
        sampler.apply_covariance(&mut [0.0; 3]).err(),
        sampler.reweight(&[1.0]).err(),
        sampler.restart(&[0.0; 3]).err(),
        sampler.fork().err(),
    ] {
        assert_eq!(
            error.map(|error| error.kind()),
            Some(ErrorKind::Unsupported)
        );
    }
}

#[test]
fn an_outside_sampler_runs_in_a_gibbs_loop() -> Result<()> {
    let model = Gaussian::<f64, 1>::on(Grid::vector(3))
        .prior(Term::penalty(Identity::new([3])))
        .build()?;
    let posterior = Gibbs::new(&model)
        .unknown(0, "weight", Gamma::new(8.0, 2.0)?)?
        .sampler(|gaussian| Ok(Box::new(White(gaussian.weights()[0].powf(-0.5)))))
        .run(Schedule::default())?;
    // With no data, the weight keeps its prior, whose mean is 4.
    assert_close(&[posterior.diagnostics(0).mean], &[4.0], 0.5);
    Ok(())
}

#[test]
fn types_keep_their_traits() {
    fn plain<T: Copy + std::fmt::Debug + PartialEq + Send + Sync>() {}
    fn shared<T: Clone + Send + Sync>() {}
    fn movable<T: Clone + Send>() {}
    plain::<(
        Boundary,
        Grid<2>,
        ErrorKind,
        Method,
        Guarantee,
        DrawInfo,
        Evidence,
        FactorSize,
    )>();
    plain::<(PoOptions, Preconditioner, Start, Sweep, Options, Verdict)>();
    plain::<(Gamma, Schedule, Diagnostics, Quantile)>();
    shared::<(
        Gaussian<f32, 3>,
        Term<f64>,
        Kernel,
        Stencil,
        Constraint,
        NoiseLaw<f64>,
        Stream,
    )>();
    shared::<(Field<f32, 2>, Error, Report, Gibbs<f64>, Posterior, Moments)>();
    movable::<(
        Dense<f32, 1>,
        Cholesky<f32, 1>,
        Tree<f32, 3>,
        Fourier<f32, 3>,
        Embedding<f32, 2>,
    )>();
    movable::<(
        Po<f32, 2>,
        Rjpo<f32, 2>,
        Splitting<f32, 2>,
        SquareRoot<f32, 2>,
    )>();
}
