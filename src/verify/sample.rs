//! Draws, reduced to what the statistical tests need.

use nalgebra::DMatrix;

use crate::field::shape;
use crate::inference::Moments;
use crate::inference::autocorrelation::effective_size;
use crate::linalg::vector;
use crate::model::Model;
use crate::{Real, Result};

/// A way of looking at draws in which the target's are white.
pub(super) trait Lens<T>: Send + Sync {
    /// The target's number of dimensions.
    fn dimension(&self) -> usize;

    /// The directions that it looks along, from the softest.
    fn names(&self) -> Vec<String>;

    /// The distance, in standard deviations, that round-off may put between a draw and an exact one.
    fn round_off(&self) -> f64;

    /// Looks at draws laid end to end.
    fn view(&self, draws: &[T]) -> Result<View>;

    /// The distance of a field from the mean, in the `Q`-norm.
    fn distance(&self, field: &[f64]) -> Result<f64>;
}

pub(super) struct View {
    /// One column for each draw. Under the target, all entries are independent standard normals.
    pub coordinates: DMatrix<f64>,
    /// Each draw's squared distance from the mean. Under the target, these are χ².
    pub energies: Vec<f64>,
    /// How far draws left the target's support, against the round-off allowed, if it has a restricted one.
    pub stray: Option<f64>,
    /// At each site, the sum over the draws of `(Q (x − μ))ᵢ²/Qᵢᵢ`, which has mean 1 under the target.
    pub strains: Vec<f64>,
}

/// Fills a buffer with draws, starting from a given number.
pub(super) type Source<'a, T> = dyn FnMut(usize, &mut [T]) -> Result<()> + 'a;

pub(super) struct Sample {
    pub view: View,
    /// The distance of the draws' mean from the target's.
    pub mean_distance: f64,
    /// The worst relative residual of a constraint.
    pub misfit: Option<f64>,
}

/// Values drawn at a time.
const BATCH: usize = 1 << 22;

impl Sample {
    /// Looks at `count` draws, and keeps those that `keep` accepts by their number.
    ///
    /// The inner error names a value that is not finite.
    pub(super) fn collect<T: Real>(
        lens: &dyn Lens<T>,
        model: &Model<T>,
        count: usize,
        source: &mut Source<T>,
        keep: &dyn Fn(usize) -> bool,
    ) -> Result<Result<Self, String>> {
        let (grid, sites, mut misfit) = (&model.shape, model.sites(), None);
        let per_batch = (BATCH / sites).clamp(1, 256);
        let (mut buffer, mut moments) = (
            vec![T::zero(); per_batch.min(count) * sites],
            Moments::new(sites),
        );
        let (mut coordinates, mut energies, mut stray) = (Vec::new(), Vec::new(), None);
        let mut strains = Vec::new();
        for first in (0..count).step_by(per_batch) {
            let batch = &mut buffer[..per_batch.min(count - first) * sites];
            batch.fill(T::nan());
            source(first, batch)?;
            if let Some(at) = batch.iter().position(|value| !value.is_finite()) {
                let (draw, site) = (first + at / sites, shape::site_text(grid, at % sites));
                return Ok(Err(format!("draw {draw} is {} at site {site}", batch[at])));
            }
            let misfits = model.constraints.iter().flat_map(|constraints| {
                batch
                    .chunks_exact(sites)
                    .map(|draw| constraints.misfit(draw))
            });
            misfit = misfits.chain(misfit).reduce(f64::max);
            let mut kept = 0;
            for draw in (0..batch.len() / sites).filter(|draw| keep(first + draw)) {
                batch.copy_within(draw * sites..(draw + 1) * sites, kept);
                kept += sites;
            }
            moments.add(&batch[..kept])?;
            let view = lens.view(&batch[..kept])?;
            coordinates.extend_from_slice(view.coordinates.as_slice());
            energies.extend(view.energies);
            strains.resize(view.strains.len(), 0.0);
            vector::add_scaled(&mut strains, 1.0, &view.strains);
            stray = stray.into_iter().chain(view.stray).reduce(f64::max);
        }
        let coordinates = DMatrix::from_vec(lens.names().len(), energies.len(), coordinates);
        Ok(Ok(Self {
            view: View {
                coordinates,
                energies,
                stray,
                strains,
            },
            misfit,
            mean_distance: lens.distance(moments.mean())?,
        }))
    }

    /// The longest autocorrelation time over the directions and the energy, from draw `first` on.
    pub(super) fn autocorrelation_time(&self, first: usize) -> f64 {
        let rows = self
            .view
            .coordinates
            .row_iter()
            .map(|row| row.iter().copied().collect::<Vec<_>>());
        let time = |series: Vec<f64>| match (series.len() - first) as f64
            / effective_size(&[&series[first..]])
        {
            // A chain that never moves.
            time if time.is_nan() => series.len() as f64,
            time => time,
        };
        rows.chain([self.view.energies.clone()])
            .map(time)
            .fold(1.0, f64::max)
    }
}
