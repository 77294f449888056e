//! From what an instrument recorded to the model of each channel.

use super::alignment::Alignment;
use super::defects::saturation;
use super::frames::check_frames;
use super::hierarchy::Hierarchy;
use super::measured_psf;
use super::registration::{Registration, plain_shifts};
use super::settings::Settings;
use super::terms::NOISE;
use crate::error::ensure;
use crate::inference::Gamma;
use crate::linalg::vector::known_mean;
use crate::{Error, Field, Real, Result};

/// Data with no noise would send `γₙ` to infinity. So the noise is taken to be at least this share
/// of the data's standard deviation.
const MIN_NOISE: f64 = 1e-4;

const COLOURS: [&str; 3] = ["red", "green", "blue"];

/// What an instrument recorded, in its own units, with NaN for a pixel that was not measured.
#[derive(Clone, Debug)]
pub struct Observations {
    pub(crate) channels: Vec<Vec<Field<f64, 2>>>,
    pub(crate) is_volume: bool,
    pub(crate) is_colour: bool,
}

impl Observations {
    /// For each channel, one frame or several of the same scene.
    pub fn frames(channels: Vec<Vec<Field<f64, 2>>>) -> Self {
        Self {
            channels,
            is_volume: false,
            is_colour: false,
        }
    }

    /// For each channel, the planes of a z-stack. The PSF must have three axes.
    pub fn volume(channels: Vec<Vec<Field<f64, 2>>>) -> Self {
        Self {
            is_volume: true,
            ..Self::frames(channels)
        }
    }

    /// `red`, or `channel 1`.
    pub(crate) fn channel_name(&self, channel: usize) -> String {
        match self.is_colour {
            true => COLOURS[channel].into(),
            false => format!("channel {}", channel + 1),
        }
    }

    /// A message about one channel, which it names if there are several.
    pub(super) fn about(&self, channel: usize, message: &str) -> String {
        match self.channels.len() {
            1 => message.into(),
            _ => format!("{}: {message}", self.channel_name(channel)),
        }
    }

    fn blame(&self, channel: usize, error: Error) -> Error {
        match self.channels.len() {
            1 => error,
            _ => error.context(self.channel_name(channel)),
        }
    }

    /// The one value of a channel that has no other, or NaN if it has none.
    pub(crate) fn constant(&self, channel: usize) -> Option<f64> {
        let mut measured = self.channels[channel]
            .iter()
            .flatten()
            .filter(|value| !value.is_nan());
        let level = measured.next().copied().unwrap_or(f64::NAN);
        (measured.all(|&value| value == level) && !level.is_infinite()).then_some(level)
    }
}

/// The observations and the settings after their corrections.
pub(crate) struct Calibration {
    pub observations: Observations,
    pub settings: Settings,
    /// For each channel.
    pub alignments: Vec<Vec<Alignment>>,
    pub warnings: Vec<String>,
    /// Whether the model may differ from that of the input as given.
    #[cfg_attr(not(feature = "run"), allow(dead_code))]
    pub is_corrected: bool,
}

impl Calibration {
    pub(crate) fn new(mut observations: Observations, settings: &Settings) -> Result<Self> {
        let varying = check(&observations, settings)?;
        let mut settings = settings.clone();
        let mut warnings = Vec::new();
        let mut is_corrected = false;
        if !settings.as_given {
            let psf = measured_psf::corrected(&settings.psf, &mut warnings)?;
            let is_estimated = settings.shifts.is_none() && !observations.is_volume;
            is_corrected =
                psf != settings.psf || (is_estimated && observations.channels[0].len() > 1);
            settings.psf = psf;
            for &channel in &varying {
                let warning = leave_out_saturated(&mut observations.channels[channel]);
                is_corrected |= warning.is_some();
                warnings.extend(warning.map(|warning| observations.about(channel, &warning)));
            }
        }
        let alignments = align(&observations, &varying, &settings, &mut warnings)?;
        is_corrected |= !alignments.iter().flatten().all(Alignment::is_only_shifted);
        Ok(Self {
            observations,
            settings,
            alignments,
            warnings,
            is_corrected,
        })
    }

    /// A constant channel has no model, and passes through.
    pub(crate) fn model<T: Real>(&self, channel: usize) -> Result<Option<Hierarchy<T>>> {
        if self.observations.constant(channel).is_some() {
            return Ok(None);
        }
        let mut settings = self.settings.clone();
        let frames = &self.observations.channels[channel];
        if let Some(floor) = self.noise_floor(channel) {
            let count = frames
                .iter()
                .flatten()
                .filter(|value| !value.is_nan())
                .count();
            settings.hyperpriors[NOISE] = Gamma::new(0.0, count as f64 * floor * floor / 2.0)?;
        }
        Hierarchy::new(
            frames,
            self.observations.is_volume,
            &settings,
            &self.alignments[channel],
        )
        .map(Some)
        .map_err(|error| self.observations.blame(channel, error))
    }

    /// The least standard deviation of the noise, unless the user has a prior for it.
    pub(super) fn noise_floor(&self, channel: usize) -> Option<f64> {
        let values = || {
            self.observations.channels[channel]
                .iter()
                .flatten()
                .copied()
        };
        let mean = known_mean(values());
        let sd = known_mean(values().map(|value| (value - mean).powi(2))).sqrt();
        (!self.settings.as_given && self.settings.hyperpriors[NOISE] == Gamma::JEFFREYS)
            .then_some(MIN_NOISE * sd)
    }
}

/// Returns the channels that are not constant.
fn check(observations: &Observations, settings: &Settings) -> Result<Vec<usize>> {
    let channels = &observations.channels;
    let shapes = |frames: &Vec<Field<f64, 2>>| frames.iter().map(Field::shape).collect::<Vec<_>>();
    ensure!(!channels.is_empty(), Invalid, "there are no frames");
    ensure!(
        channels
            .iter()
            .all(|frames| shapes(frames) == shapes(&channels[0])),
        Shape,
        "the channels differ in the number or the size of their frames"
    );
    ensure!(
        !observations.is_volume || (settings.factor == 1.0 && settings.shifts.is_none()),
        Invalid,
        "a volume takes neither a factor nor shifts"
    );
    let mut varying: Vec<usize> = (0..channels.len()).collect();
    varying.retain(|&channel| observations.constant(channel).is_none());
    // If none varies, the first says so.
    for &channel in if varying.is_empty() {
        &[0]
    } else {
        &varying[..]
    } {
        check_frames(&channels[channel]).map_err(|error| observations.blame(channel, error))?;
    }
    Ok(varying)
}

fn leave_out_saturated(frames: &mut [Field<f64, 2>]) -> Option<String> {
    let level = saturation(frames)?;
    let pixels = frames.len() * frames[0].as_slice().len();
    let mut count = 0;
    for value in frames
        .iter_mut()
        .flat_map(Field::iter_mut)
        .filter(|value| **value == level)
    {
        *value = f64::NAN;
        count += 1;
    }
    Some(format!(
        "{count} pixels ({:.1}%) are saturated at {level}, so they count as unmeasured. Expose for less \
         time to see them, or use --as-given if the value is real.",
        100.0 * f64::from(count) / pixels as f64
    ))
}

fn align(
    observations: &Observations,
    varying: &[usize],
    settings: &Settings,
    warnings: &mut Vec<String>,
) -> Result<Vec<Vec<Alignment>>> {
    let channels = &observations.channels;
    let count = channels[0].len();
    let only = |shifts: &[[f64; 2]]| {
        vec![shifts.iter().copied().map(Alignment::shifted).collect(); channels.len()]
    };
    // A pixel that is saturated in one channel is left out of all.
    let brightness = || -> Vec<_> {
        let mean = |index: usize, at| {
            varying
                .iter()
                .map(|&channel| channels[channel][index][at])
                .sum::<f64>()
                / varying.len() as f64
        };
        (0..count)
            .map(|index| Field::from_fn(channels[0][0].shape(), |at| mean(index, at)))
            .collect()
    };
    let registration = match &settings.shifts {
        None if observations.is_volume || count == 1 => return Ok(only(&vec![[0.0; 2]; count])),
        None if settings.as_given => {
            return Ok(only(&plain_shifts(&brightness(), settings.factor)?));
        }
        None => Registration::new(&brightness(), settings.factor)?,
        Some(given) if settings.as_given || count == 1 || given.len() != count => {
            return Ok(only(given));
        }
        // Frames that cannot be aligned are the very ones that need given shifts.
        Some(given) => match Registration::new(&brightness(), settings.factor) {
            Ok(registration) => registration,
            Err(_) => return Ok(only(given)),
        },
    };
    let mut alignments = Vec::new();
    for frames in channels {
        let mut of_channel = registration.of_channel(frames)?;
        for (alignment, &shift) in of_channel.iter_mut().zip(settings.shifts.iter().flatten()) {
            alignment.shift = shift;
        }
        alignments.push(of_channel);
    }
    warnings.extend(
        settings
            .shifts
            .as_ref()
            .and_then(|given| registration.doubt_about(given)),
    );
    Ok(alignments)
}
