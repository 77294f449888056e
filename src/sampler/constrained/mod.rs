//! Exact linear constraints, on top of any sampler that can multiply by its covariance.

mod correction;
mod lift;

use std::sync::Arc;

use self::correction::Correction;
use self::lift::Lift;
use crate::error::{ensure, error};
use crate::field::widen;
use crate::model::{Constraints, Model};
use crate::{
    DrawInfo, ErrorKind, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

type Boxed<T> = Box<dyn Sampler<T, 1>>;

/// Draws that satisfy the model's constraints, by conditioning by kriging (Rue, 2001).
///
/// [`Method::build`](crate::Method::build) and [`auto`](crate::auto) wrap a sampler in this when the model has constraints.
/// An intrinsic prior needs no jitter: a few sites are pinned to make `Q` definite, and that is taken back exactly. Set-up costs
/// two solves for each constraint. The log-determinant is that of `Q` on the directions that the constraints leave free.
///
/// ```
/// use gaussdraw::{Cholesky, Constrained, Constraint, Gaussian, Grid, Sampler, Stencil, Stream};
///
/// let walk = Gaussian::on(Grid::reflect([100])).prior(Stencil::laplacian()).constraint(Constraint::sum(0.0)).build()?;
/// let mut sampler = Constrained::new(&walk, |free| Ok(Box::new(Cholesky::new(free)?)))?;
/// assert!(sampler.draw(&mut Stream::new(1, 0))?.as_slice().iter().sum::<f64>().abs() < 1e-12);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub struct Constrained<T, const D: usize> {
    shape: [usize; D],
    inner: Boxed<T>,
    plan: Arc<Plan<T>>,
    scratch: Scratch<T>,
}

struct Plan<T> {
    model: Model<T>,
    constraints: Arc<Constraints>,
    lift: Arc<Lift>,
    correction: Correction,
}

impl<T: Real, const D: usize> Constrained<T, D> {
    /// `set_up` makes the inner sampler, for a proper Gaussian with no constraints.
    pub fn new(
        gaussian: &Gaussian<T, D>,
        set_up: impl Fn(&Gaussian<T, 1>) -> Result<Boxed<T>>,
    ) -> Result<Self> {
        let (inner, plan) = Plan::new(&gaussian.model, &set_up)?;
        Ok(Self {
            shape: gaussian.shape(),
            inner,
            plan: Arc::new(plan),
            scratch: Scratch::new(),
        })
    }
}

fn cheap_matrix<T: Real>(model: &Model<T>) -> Option<crate::linalg::sparse::Sparse> {
    (!model.has_covariance()
        && model
            .terms
            .iter()
            .all(|term| term.reach(&model.shape).is_some()))
    .then(|| model.sparse().ok())?
}

impl<T: Real> Plan<T> {
    fn new(
        model: &Model<T>,
        set_up: &dyn Fn(&Gaussian<T, 1>) -> Result<Boxed<T>>,
    ) -> Result<(Boxed<T>, Self)> {
        let constraints = model
            .constraints
            .clone()
            .ok_or_else(|| error!(Invalid, "the model has no constraints"))?;
        let mut lifts = Lift::candidates(model, &constraints)?;
        while let Some(lift) = lifts.pop().map(Arc::new) {
            match set_up(&Gaussian::flat(lift.added_to(model))) {
                Err(error) if error.kind() == ErrorKind::Unsupported && !lifts.is_empty() => {}
                inner => {
                    let mut inner = inner?;
                    return Self::around(&mut *inner, model.clone(), constraints, lift)
                        .map(|plan| (inner, plan));
                }
            }
        }
        Err(error!(Unsupported, "no sampler could be set up"))
    }

    fn around(
        inner: &mut dyn Sampler<T, 1>,
        model: Model<T>,
        constraints: Arc<Constraints>,
        lift: Arc<Lift>,
    ) -> Result<Self> {
        let exact = inner.guarantee() == Guarantee::Exact;
        ensure!(
            inner.guarantee().is_independent(),
            Unsupported,
            "constraints need independent draws with a guarantee"
        );
        // A mean that is only within a tolerance would have its error magnified.
        let mean = match (!exact).then(|| model.rhs()).flatten() {
            Some(mut rhs) => inner.apply_covariance(&mut rhs).map(|()| rhs)?,
            None => inner.mean()?.into_vec(),
        };
        let accuracy = T::EPS.powf(if exact { 0.7 } else { 0.5 });
        let rows = &lift.rows * lift.weight_for(&model).sqrt();
        let correction = Correction::new(
            inner,
            cheap_matrix(&model).as_ref(),
            &constraints,
            &rows,
            &widen(&mean),
            accuracy,
        )?;
        Ok(Self {
            model,
            constraints,
            lift,
            correction,
        })
    }

    /// The shift lies along the constraints, so it may come before the conditioning.
    fn finish(&self, x: &mut [T]) {
        x.iter_mut()
            .zip(&self.correction.shift)
            .for_each(|(x, &shift)| *x += T::of(shift));
        self.correction.condition(&self.constraints, 1.0, x);
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Constrained<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        self.inner.guarantee()
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let info = self.inner.draw_into(noise, out)?;
        self.plan
            .correction
            .add_noise(noise, out, &mut self.scratch);
        self.plan.finish(out);
        Ok(info)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        let mut mean = self.inner.mean()?.into_vec();
        self.plan.finish(&mut mean);
        Field::new(self.shape, mean)
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        // A site that the constraints fix has a variance of zero, which round-off may put on either side.
        let free = self
            .inner
            .variances()?
            .into_vec()
            .into_iter()
            .zip(&self.plan.correction.variances);
        Field::new(
            self.shape,
            free.map(|(free, change)| T::of((free.widen() + change).max(0.0)))
                .collect(),
        )
    }

    fn log_det(&self) -> Result<f64> {
        Ok(self.inner.log_det()? + self.plan.correction.log_det)
    }

    fn largest_state(&self) -> Option<usize> {
        self.inner.largest_state()
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        let given = x.to_vec();
        self.inner.apply_covariance(x)?;
        self.plan.correction.add_extra_covariance(&given, x);
        self.plan
            .correction
            .condition(&self.plan.constraints, 0.0, x);
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let (inner, old) = (&mut *self.inner, &*self.plan);
        let model = old.model.reweighted(weights)?;
        let plan = inner
            .reweight(&old.lift.added_to(&model).weights)
            .and_then(|()| Plan::around(inner, model, old.constraints.clone(), old.lift.clone()));
        // With the new weights inside and the old correction, later draws would be wrong.
        if plan.is_err() {
            inner.reweight(&old.lift.added_to(&old.model).weights)?;
        }
        self.plan = Arc::new(plan?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(Self {
            shape: self.shape,
            inner: self.inner.fork()?,
            plan: self.plan.clone(),
            scratch: Scratch::new(),
        }))
    }
}
