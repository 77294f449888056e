//! Products with `Q` for the rival samplers, by the fastest kernel that the model allows.

use crate::field::narrow;
use crate::linalg::fft::Fft;
use crate::linalg::rows::Rows;
use crate::linalg::vector;
use crate::model::Model;
use crate::{Real, Result, Scratch, deadline};

pub(super) enum Precision<T> {
    /// The assembled matrix, with the kernel that multigrid has.
    Assembled(Rows),
    Circulant(Filter<T>),
    /// Each operator and its adjoint in turn.
    Terms(Model<T>),
}

impl<T: Real> Precision<T> {
    pub(super) fn new(model: &Model<T>) -> Result<Self> {
        model.require_precision()?;
        if !T::IS_EXTENDED
            && let Ok(local) = model.local()
        {
            return Ok(Self::Assembled(local.rows));
        }
        Ok(match eigenvalues(model) {
            Some(eigenvalues) => Self::Circulant(Filter::new(&model.shape, eigenvalues)),
            None => Self::Terms(model.clone()),
        })
    }

    /// `out ← Q x`.
    pub(super) fn multiply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        deadline::check()?;
        match self {
            Self::Assembled(rows) => scratch.in_f64(x, out, 0, |x, out, _| rows.multiply(x, out)),
            Self::Circulant(filter) => {
                out.copy_from_slice(x);
                filter.apply(out, scratch);
            }
            Self::Terms(model) => model.apply(x, out, scratch)?,
        }
        Ok(())
    }
}

/// The eigenvalues of `Q`, if it is circulant.
pub(super) fn eigenvalues<T: Real>(model: &Model<T>) -> Option<Vec<f64>> {
    model.require_transforms().ok()?;
    let mut sum = vec![0.0; Fft::<f64>::frequencies_of(&model.shape)];
    for (term, weight) in model.weighted_terms() {
        let spectrum = term.spectrum(&model.shape)?;
        (spectrum.exact && spectrum.bands.is_empty()).then_some(())?;
        vector::add_scaled(&mut sum, weight, &spectrum.circulant);
    }
    Some(sum)
}

/// The diagonal of `Q`, if it has no other entries.
pub(super) fn pointwise<T: Real>(model: &Model<T>) -> Option<Vec<f64>> {
    let mut sum = vec![0.0; model.sites()];
    for (term, weight) in model.weighted_terms() {
        vector::add_scaled(&mut sum, weight, &term.pointwise()?);
    }
    Some(sum)
}

/// A symmetric circulant matrix.
pub(super) struct Filter<T> {
    fft: Fft<T>,
    gains: Vec<T>,
}

impl<T: Real> Filter<T> {
    pub(super) fn new(shape: &[usize], mut eigenvalues: Vec<f64>) -> Self {
        let fft = Fft::new(shape);
        // Transforms do not normalise.
        vector::scale(&mut eigenvalues, (fft.sites() as f64).recip());
        Self {
            fft,
            gains: narrow(&eigenvalues),
        }
    }

    pub(super) fn apply(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        self.fft.filter(x, scratch, |spectrum| {
            vector::update(spectrum, &self.gains, |value, gain| value * gain)
        });
    }
}
