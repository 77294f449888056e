//! The imaging experiments of the publications, on our photograph.

use rand::{RngExt, SeedableRng};

use super::fields::noisy;
use super::named::SEED;
use super::photograph::photograph;
use super::{Problem, values};
use crate::error::{ensure, error};
use crate::imaging::{Border, Geometry, Psf, Settings};
use crate::linalg::vector::dot;
use crate::operator::Convolution;
use crate::{Field, Operator, Real, Result, Term};

/// Simulated frames of the photograph, with the settings under which they were made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// The blurred, noisy frames.
    pub frames: Vec<Field<f64, 2>>,
    /// The true PSF, factor, shifts and border.
    pub settings: Settings,
    /// The photograph, on the whole grid of the model.
    pub truth: Field<f64, 2>,
    /// The true precision of the noise.
    pub precision: f64,
}

impl Experiment {
    /// The names of the experiments.
    pub const NAMES: [&str; 3] = ["orieux-2012", "feron", "orieux-notebook"];

    /// One of the [`NAMES`](Self::NAMES), at its usual size or with a scene of this side.
    pub fn named(name: &str, size: Option<usize>) -> Result<Self> {
        let size = super::named::size_of(name, size)?;
        let periodic = Settings::new(Psf::laplace(4.0)?).border(Border::Periodic);
        let (frame, settings, precision) = match name {
            "orieux-2012" => {
                ensure!(
                    size.is_multiple_of(2),
                    Invalid,
                    "`{name}` needs an even size"
                );
                (
                    size / 2,
                    periodic.factor(2.0).shifts(vec![
                        [0.0, 0.0],
                        [0.0, 1.0],
                        [1.0, 0.0],
                        [1.0, 1.0],
                        [0.0, 0.0],
                    ]),
                    7.7,
                )
            }
            "feron" => {
                let (frame, mut rng) = (
                    (size * 128).div_ceil(279),
                    rand::rngs::Xoshiro256PlusPlus::seed_from_u64(SEED),
                );
                let factor = size as f64 / frame as f64;
                let shift = |index| {
                    [(); 2].map(|()| {
                        if index == 0 {
                            0.0
                        } else {
                            factor * rng.random::<f64>()
                        }
                    })
                };
                (
                    frame,
                    periodic.factor(factor).shifts((0..40).map(shift).collect()),
                    1.0,
                )
            }
            "orieux-notebook" => {
                ensure!(size >= 5, Invalid, "`{name}` needs a size of at least 5");
                (
                    size - 4,
                    Settings::new(Psf::square(5.0)?)
                        .border(Border::Valid)
                        .shifts(vec![[0.0; 2]]),
                    10.0,
                )
            }
            _ => {
                return Err(error!(
                    Invalid,
                    "`{name}` is no imaging experiment; those are {}",
                    Self::NAMES.join(", ")
                ));
            }
        };
        let mut experiment = Self {
            frames: vec![Field::zeros([frame; 2])],
            settings,
            truth: photograph(size)?,
            precision,
        };
        let camera = experiment.geometry::<f64>()?.1;
        let data = noisy(
            camera.output_shape(),
            camera.map(&experiment.truth)?,
            precision,
            1,
        )?;
        experiment.frames = data
            .values()
            .chunks(frame * frame)
            .map(|values| Field::new([frame; 2], values.to_vec()))
            .collect::<Result<_>>()?;
        Ok(experiment)
    }

    fn geometry<T: Real>(&self) -> Result<(Geometry<T>, impl Operator<T> + use<T>)> {
        let kernel = self
            .settings
            .psf
            .kernel()
            .ok_or_else(|| error!(Invalid, "the PSF is unknown"))?;
        let geometry = Geometry::new(
            self.frames[0].shape(),
            kernel.shape(),
            &self.settings,
            self.settings.shifts.as_deref().unwrap_or_default(),
        )?;
        let camera = geometry.camera(kernel)?;
        Ok((geometry, camera))
    }
}

/// The scene's law at the true precision of the noise, and at the prior's most likely weight for the photograph.
pub(super) fn problem<T: Real>(name: &str, size: usize) -> Result<Problem<T>> {
    let experiment = Experiment::named(name, Some(size))?;
    let (geometry, camera) = experiment.geometry::<T>()?;
    let curvature = Convolution::laplacian(geometry.grid)?.map(&experiment.truth)?;
    let prior = geometry
        .smoothness()?
        .weighted((size * size) as f64 / dot(&curvature, &curvature).max(1.0));
    let data = crate::io::Array::new(
        camera.output_shape().to_vec(),
        experiment
            .frames
            .into_iter()
            .flat_map(Field::into_vec)
            .collect(),
    )?;
    let terms = vec![
        Term::measurement(camera, values(data.clone()), experiment.precision),
        prior,
    ];
    Problem::new(&geometry.grid.shape(), geometry.grid.boundary(), terms)?
        .simulated(vec![data], experiment.truth.into_vec())
}
