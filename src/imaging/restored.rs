//! The whole of a restoration: calibration, chains, and the checks of their fit.

use super::alignment::Alignment;
use super::calibration::{Calibration, Observations};
use super::fit::{Residuals, advice_on_prior};
use super::hierarchy::Hierarchy;
use super::psf::Psf;
use super::settings::{NoiseModel, Settings};
use super::stationary::parameters;
use super::terms::NOISE;
use crate::field::narrow;
use crate::inference::{Posterior, Schedule};
use crate::linalg::vector::known_mean;
use crate::{Field, Operator, Real, Result};

/// Where the PSF's width stands among the recorded numbers: after the two precisions.
const WIDTH: usize = 2;

/// A noise within this factor of its floor owes a tenth of its variance to it.
const NEAR_FLOOR: f64 = 3.0;

/// Fitted to normal noise, Student's law with 4 degrees of freedom has a scale this much smaller.
const NORMAL_PER_STUDENT: f64 = 1.2;

/// What [`restore`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Restored {
    /// The scene in each channel.
    pub channels: Vec<Scene>,
    /// Each correction, each sign that the model does not fit, and each chain that has not mixed.
    pub warnings: Vec<String>,
}

/// One restored channel. Its fields have depth as their first axis, which is 1 for an image.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scene {
    /// The posterior mean, in the first frame's units and aligned with a frame of shift zero.
    pub mean: Field<f64, 3>,
    /// The posterior standard deviation.
    pub sd: Field<f64, 3>,
    /// Each frame less what the mean predicts, in the frame's own units.
    pub residuals: Field<f64, 3>,
    /// The standard deviation of the noise. For robust noise, that of its normal core.
    pub noise_sd: f64,
    /// The PSF after its corrections, or at the mean of its unknown width.
    pub psf: Psf,
    /// How each frame sees the scene.
    pub alignments: Vec<Alignment>,
    /// The chains. A constant channel has none, and passes through.
    pub posterior: Option<Posterior>,
    /// A suggestion of another prior, if the scene calls for one.
    pub advice: Option<String>,
}

/// Restores each channel of an image, a stack of frames or a volume, in arithmetic of type `T`.
///
/// It first corrects the PSF's offset and origin, leaves out saturated pixels, and aligns the
/// frames. Afterwards it checks the fit. Read the [warnings](Restored::warnings).
///
/// ```
/// use gaussdraw::imaging::{Observations, Psf, Settings, restore};
/// use gaussdraw::inference::Schedule;
/// use gaussdraw::{Field, Noise, Stream};
///
/// let mut image = Field::<f64, 2>::zeros([32, 32]);
/// Stream::new(1, 0).fill_normal(image.as_mut_slice());
/// image[[9, 20]] = 500.0;
/// let observations = Observations::frames(vec![vec![image]]);
/// let settings = Settings::new(Psf::gaussian(3.0)?);
/// let restored = restore::<f64>(observations, &settings, Schedule::default().sweeps(20))?;
/// assert!(restored.warnings[0].contains("row 9, column 20"));
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub fn restore<T: Real>(
    observations: Observations,
    settings: &Settings,
    schedule: Schedule,
) -> Result<Restored> {
    let calibration = Calibration::new(observations, settings)?;
    let mut restored = Restored::new(&calibration);
    for channel in 0..calibration.alignments.len() {
        match calibration.model::<T>(channel)? {
            Some(model) => {
                let posterior = model
                    .controlled_gibbs()?
                    .run(of_channel(schedule, channel))?;
                restored.add(&calibration, &model, posterior)?;
            }
            None => restored.pass_through(&calibration),
        }
    }
    Ok(restored)
}

/// Channels must not share their noise.
pub(crate) fn of_channel(schedule: Schedule, channel: usize) -> Schedule {
    schedule.seed(schedule.seed.wrapping_add((channel as u64) << 48))
}

impl Restored {
    pub(crate) fn new(calibration: &Calibration) -> Self {
        Self {
            channels: Vec::new(),
            warnings: calibration.warnings.clone(),
        }
    }

    /// Adds the next channel, which is constant.
    pub(crate) fn pass_through(&mut self, calibration: &Calibration) {
        let Calibration {
            observations,
            settings,
            ..
        } = calibration;
        let channel = self.channels.len();
        let level = observations.constant(channel).unwrap_or(f64::NAN);
        let [frames, rows, columns] = stack_shape(observations);
        let [height, width] =
            [rows, columns].map(|side| (settings.factor * side as f64).round() as usize);
        let shape = [
            if observations.is_volume { frames } else { 1 },
            height,
            width,
        ];
        self.channels.push(Scene {
            mean: Field::filled(shape, level),
            sd: Field::filled(shape, if level.is_nan() { level } else { 0.0 }),
            residuals: Field::zeros([frames, rows, columns]),
            noise_sd: 0.0,
            psf: settings.psf.clone(),
            alignments: calibration.alignments[channel].clone(),
            posterior: None,
            advice: None,
        });
    }

    /// Adds the next channel, from its chains.
    pub(crate) fn add<T: Real>(
        &mut self,
        calibration: &Calibration,
        model: &Hierarchy<T>,
        posterior: Posterior,
    ) -> Result<()> {
        let (observations, channel) = (&calibration.observations, self.channels.len());
        let geometry = &model.stationary.geometry;
        let recorded = 0..posterior.names().len();
        let means: Vec<f64> = recorded
            .clone()
            .map(|index| posterior.diagnostics(index).mean)
            .collect();
        let last: Vec<f64> = recorded
            .map(|index| posterior.trace(0, index)[posterior.sweeps() - 1])
            .collect();
        let psf = model.psf(parameters(&means)[WIDTH])?;
        let residuals_of = |field: &[f64], psf: &Psf| -> Result<Vec<f64>> {
            let predicted = geometry.camera(psf)?.map(narrow::<T>(field))?;
            let pixels = predicted
                .iter()
                .zip(&*model.data)
                .zip(&*model.likelihood.weights);
            let residual = |((predicted, datum), &weight): ((&T, &f64), &f64)| match weight {
                0.0 => f64::NAN,
                _ => (datum - predicted.widen()) * weight.sqrt(),
            };
            Ok(pixels.map(residual).collect())
        };
        let mean = posterior.moments().mean();
        let of_mean = residuals_of(mean, &psf)?;
        let residuals = Residuals {
            shape: stack_shape(observations),
            of_mean: &of_mean,
            of_draw: &residuals_of(&posterior.last, &model.psf(parameters(&last)[WIDTH])?)?,
        };

        let is_robust = model.likelihood.model == NoiseModel::Robust;
        let traces = (0..posterior.chains())
            .flat_map(|chain| &posterior.trace(chain, NOISE)[posterior.burn_in()..]);
        let scale = known_mean(traces.map(|precision| precision.sqrt().recip()));
        let mut warnings = Vec::new();
        match calibration.noise_floor(channel) {
            Some(floor) if scale < NEAR_FLOOR * floor => warnings.push(format!(
                "the data show almost no noise, so its standard deviation was kept above {floor:.1e}"
            )),
            _ => {
                let sharper = match model.edges {
                    None => " For sharp edges or stars, try --prior edges.",
                    Some(_) => "",
                };
                // A scene that bends to outliers or to a bad frame leaves structure too.
                let outliers = residuals.outliers(sharper).filter(|_| !is_robust);
                let frames = residuals.disagreeing_frames().filter(|_| !observations.is_volume);
                warnings.extend(frames.into_iter().chain(outliers));
                if warnings.is_empty() {
                    warnings.extend(residuals.structure(observations.is_volume, sharper));
                }
            }
        }
        warnings.extend(doubts_about_chains(&posterior, model.width_range()));
        self.warnings.extend(
            warnings
                .iter()
                .map(|warning| observations.about(channel, warning)),
        );

        let shape = match geometry.view[..] {
            [rows, columns] => [1, rows, columns],
            _ => residuals.shape,
        };
        let curvatures = model.crop(geometry.laplacian::<f64>()?.map(mean)?)?;
        self.channels.push(Scene {
            mean: Field::new(shape, model.crop(mean)?)?,
            sd: Field::new(shape, model.crop(posterior.variances())?)?.map(f64::sqrt),
            noise_sd: scale * if is_robust { NORMAL_PER_STUDENT } else { 1.0 },
            residuals: Field::new(residuals.shape, of_mean)?,
            psf,
            alignments: calibration.alignments[channel].clone(),
            advice: advice_on_prior(&curvatures).filter(|_| model.edges.is_none()),
            posterior: Some(posterior),
        });
        Ok(())
    }
}

fn stack_shape(observations: &Observations) -> [usize; 3] {
    let frames = &observations.channels[0];
    let [rows, columns] = frames[0].shape();
    [frames.len(), rows, columns]
}

fn doubts_about_chains(posterior: &Posterior, width_range: Option<(f64, f64)>) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, name) in posterior.names().iter().enumerate() {
        let found = posterior.diagnostics(index);
        if let Some(cause) = found.shortfall(posterior.chains()) {
            warnings.push(format!(
                "the chains have not mixed for {name}: {cause}. Raise --sweeps."
            ));
        }
        if let Some((min, max)) = width_range.filter(|_| index == WIDTH)
            && (found.mean - min).min(max - found.mean) < 2.0 * found.sd
        {
            warnings.push(format!(
                "{name} is at an end of its range, {min:.1} to {max:.1}, so the data do not determine it"
            ));
        }
    }
    warnings
}
