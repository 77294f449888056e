//! All that a sampler says about a case, at its sites and in `f64`.

use gaussdraw::{ErrorKind, Guarantee, Real, Result, Sampler, Spec};

use super::case::{Case, Scalar};
use super::statement::{Stated, state};
use crate::support::Spike;

/// The draws of a sampler that takes more normals than this are not taken apart.
const MAX_NORMALS: usize = 600;

pub struct Answer {
    pub guarantee: Guarantee,
    pub round_off: Option<f64>,
    pub mean: Option<Vec<f64>>,
    pub variances: Option<Vec<f64>>,
    pub log_det: Option<f64>,
    /// `m` and the columns of `B`, where a draw is `m + B z`.
    pub centre: Vec<f64>,
    pub columns: Option<Vec<Vec<f64>>>,
    pub draws: Vec<Vec<f64>>,
}

/// A case that has been stated to the product.
pub trait Subject {
    fn set_up(&self, spec: &Spec) -> Result<()>;
    fn answer(&self, spec: &Spec) -> Result<Answer>;
}

pub fn subject(case: &Case) -> Result<Box<dyn Subject>> {
    Ok(match case.scalar {
        Scalar::F64 => Box::new(state::<f64>(case)?),
        Scalar::F32 => Box::new(state::<f32>(case)?),
    })
}

fn if_able<V>(outcome: Result<V>) -> Result<Option<V>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn widen<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.widen()).collect()
}

impl<T: Real> Stated<T> {
    fn at_sites(&self, unknowns: &[T]) -> Result<Vec<f64>> {
        match &self.mesh_field {
            Some(field) => Ok(widen(&field.at_sites(unknowns)?)),
            None => Ok(widen(unknowns)),
        }
    }

    /// The draw from noise that is zero but for one value, and the number of normals that it took.
    fn response(
        &self,
        sampler: &mut dyn Sampler<T, 1>,
        at: usize,
        height: f64,
    ) -> Result<(Vec<f64>, usize)> {
        let mut noise = Spike {
            at,
            height,
            used: 0,
        };
        let draw = sampler.draw(&mut noise)?;
        Ok((self.at_sites(draw.as_slice())?, noise.used))
    }
}

impl<T: Real> Subject for Stated<T> {
    fn set_up(&self, spec: &Spec) -> Result<()> {
        spec.build(&self.gaussian).map(drop)
    }

    fn answer(&self, spec: &Spec) -> Result<Answer> {
        let sampler = &mut *spec.build(&self.gaussian)?;
        let round_off = match &self.mesh_field {
            Some(field) => field.round_off(sampler)?,
            None => sampler.round_off(),
        };
        let mean = if_able(sampler.mean())?.map(|mean| self.at_sites(mean.as_slice()));
        let (variances, log_det) = match &self.mesh_field {
            Some(field) => (Some(field.variances()?), self.log_det_of_sites),
            None => (
                if_able(sampler.variances())?.map(|all| widen(all.as_slice())),
                if_able(sampler.log_det())?,
            ),
        };
        // Noise this large hides the rounding of the mean. A solve would have to go that much further.
        let height = if sampler.guarantee() == Guarantee::Exact {
            65536.0
        } else {
            1.0
        };
        let (centre, normals) = self.response(sampler, usize::MAX, height)?;
        let column = |at: usize| {
            let pairs = self
                .response(sampler, at, height)?
                .0
                .into_iter()
                .zip(&centre);
            Ok(pairs.map(|(x, centre)| (x - centre) / height).collect())
        };
        let columns =
            (normals <= MAX_NORMALS).then(|| (0..normals).map(column).collect::<Result<_>>());
        let mut draws = vec![T::zero(); 3 * self.gaussian.sites()];
        sampler.draw_range(1, 0, &mut draws)?;
        let draws = draws
            .chunks(self.gaussian.sites())
            .map(|draw| self.at_sites(draw));
        Ok(Answer {
            guarantee: sampler.guarantee(),
            round_off,
            mean: mean.transpose()?,
            variances,
            log_det,
            columns: columns.transpose()?,
            centre,
            draws: draws.collect::<Result<_>>()?,
        })
    }
}
