//! Conjugate gradients, with systems and preconditioners of the library and of one's own.

use std::ops::ControlFlow;
use std::sync::Arc;

use gaussdraw::solve::{
    Circulant, ConjugateGradients, Diagonal, Goal, Identity, Iterate, Multigrid, Outcome,
    Precondition, System,
};
use gaussdraw::verify::{self, Verdict};
use gaussdraw::{ErrorKind, Po, PoOptions, Result, Rjpo, Sampler, Scratch, Stream};

use super::{assert_close, law_of_the_membrane, membrane};

/// The matrix `diag(1, 2, …, n)`.
struct Ramp(usize);

impl System<f64> for Ramp {
    fn size(&self) -> usize {
        self.0
    }

    fn multiply(&self, x: &[f64], out: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        for at in 0..self.0 {
            out[at] = (at + 1) as f64 * x[at];
        }
        Ok(())
    }
}

impl Precondition<f64> for Ramp {
    fn precondition(&self, r: &[f64], z: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        for at in 0..self.0 {
            z[at] = r[at] / (at + 1) as f64;
        }
        Ok(())
    }
}

#[test]
fn every_preconditioner_and_goal_finds_the_mean() -> Result<()> {
    let model = membrane()?;
    let preconditioners: [Box<dyn Precondition<f64>>; 5] = [
        Box::new(Identity::new()),
        Box::new(Diagonal::new(&model)?),
        Box::new(Circulant::new(&model)?),
        Box::new(Multigrid::new(&model)?),
        Box::new(Arc::new(Ramp(12))),
    ];
    let (tolerance, mu) = (1e-9, 0.01);
    for preconditioner in &preconditioners {
        for goal in [
            Goal::Error { tolerance, mu },
            Goal::RelativeResidual(1e-11),
            Goal::Residual(1e-10),
            Goal::Steps(24),
        ] {
            let mut x = [0.0; 12];
            let outcome: Outcome = ConjugateGradients::new(goal).solve(
                &model,
                preconditioner,
                model.rhs()?.as_slice(),
                &mut x,
            )?;
            assert_close(&x, law_of_the_membrane().0.as_slice(), 1e-8);
            if let Goal::Error { .. } = goal {
                assert!(outcome.error.is_some_and(|error| error <= tolerance));
            }
        }
    }
    Ok(())
}

#[test]
fn a_callback_sees_each_step_and_may_stop_the_solve() -> Result<()> {
    let (q, plain, b) = (Ramp(4), Identity::default(), [1.0; 4]);
    assert_eq!(q.dot(&b, &b), 4.0);
    let mut solver = ConjugateGradients::new(Goal::RelativeResidual(1e-12));
    let mut x = [0.0; 4];
    let outcome = solver.solve_with(&q, &plain, &b, &mut x, |step: &Iterate<'_, f64>| {
        assert_close(step.x, &[0.4; 4], 1e-14);
        assert_close(step.r, &[0.6, 0.2, -0.2, -0.6], 1e-14);
        assert_close(&[step.alpha, step.beta, step.rz], &[0.4, 0.2, 0.8], 1e-14);
        assert_eq!((step.steps, step.error), (1, None));
        ControlFlow::Break(())
    })?;
    assert_eq!(outcome.steps, 1);

    assert_eq!(solver.solve(&q, &plain, &b, &mut [0.0; 4])?.steps, 4);
    assert_close(&[solver.least_ritz_value().unwrap()], &[1.0], 1e-2);
    assert_eq!(solver.solve(&q, &q, &b, &mut [0.0; 4])?.steps, 1);
    let short = solver.max_steps(2).solve(&q, &plain, &b, &mut [0.0; 4]);
    assert_eq!(short.unwrap_err().kind(), ErrorKind::NotConverged);
    Ok(())
}

#[test]
fn samplers_take_ones_own_preconditioner() -> Result<()> {
    let model = membrane()?;
    let mut po = Po::preconditioned(&model, PoOptions::default(), Ramp(12))?;
    let report = verify::judge(&mut po, &model, verify::Options::default())?;
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    let info = po.draw_into(&mut Stream::new(1, 0), &mut [0.0; 12])?;
    assert!(info.products >= info.iterations && info.iterations > 0);

    let mut rjpo = Rjpo::preconditioned(&model, Ramp(12))?;
    let report = verify::judge(&mut rjpo, &model, verify::Options::default())?;
    assert_ne!(report.verdict(), Verdict::Fail, "{report}");
    Ok(())
}
