//! The imaging experiments of the publications, on our photograph.

use rand::RngExt;

use super::photograph::photograph;
use super::problem::{Problem, values};
use super::simulation::{design_rng, noisy};
use crate::error::{ensure, error};
use crate::imaging::{Alignment, Border, Geometry, Psf, Settings};
use crate::io::Array;
use crate::linalg::vector::dot;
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

    /// Simulates the frames of a scene with `size` pixels on a side.
    pub(super) fn simulate(name: &str, size: usize) -> Result<Self> {
        let setup = match name {
            "orieux-2012" => Setup::orieux_2012(size)?,
            "feron" => Setup::feron(size)?,
            "orieux-notebook" => Setup::orieux_notebook(size)?,
            _ => {
                return Err(error!(
                    Invalid,
                    "`{name}` is no imaging experiment; those are {}",
                    Self::NAMES.join(", ")
                ));
            }
        };
        let truth = photograph(size)?;
        let frame_shape = [setup.frame_side; 2];
        let (_, camera) = acquisition::<f64>(frame_shape, &setup.settings)?;
        let data = noisy(
            camera.output_shape(),
            camera.map(&truth)?,
            setup.precision,
            1,
        )?;
        let frames = data
            .values()
            .chunks(setup.frame_side * setup.frame_side)
            .map(|values| Field::new(frame_shape, values.to_vec()))
            .collect::<Result<_>>()?;
        Ok(Self {
            frames,
            settings: setup.settings,
            truth,
            precision: setup.precision,
        })
    }
}

/// How an experiment's frames are taken. `docs/reproductions.md` describes each experiment.
struct Setup {
    frame_side: usize,
    settings: Settings,
    /// The precision of the noise.
    precision: f64,
}

impl Setup {
    /// Five frames at half the resolution: one at each of the four offsets, and the first again.
    fn orieux_2012(size: usize) -> Result<Self> {
        ensure!(
            size.is_multiple_of(2),
            Invalid,
            "`orieux-2012` needs an even size"
        );
        let shifts = vec![[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0], [0.0, 0.0]];
        Ok(Self {
            frame_side: size / 2,
            settings: periodic_laplace_blur()?.factor(2.0).shifts(shifts),
            precision: 7.7,
        })
    }

    /// Forty frames, all but the first shifted at random by up to one of their own pixels.
    fn feron(size: usize) -> Result<Self> {
        // At the usual size of 279, a frame has 128 pixels on a side.
        let frame_side = (size * 128).div_ceil(279);
        let factor = size as f64 / frame_side as f64;
        let mut rng = design_rng();
        let mut shifts = vec![[0.0; 2]];
        for _ in 1..40 {
            let down = factor * rng.random::<f64>();
            let across = factor * rng.random::<f64>();
            shifts.push([down, across]);
        }
        Ok(Self {
            frame_side,
            settings: periodic_laplace_blur()?.factor(factor).shifts(shifts),
            precision: 1.0,
        })
    }

    /// One frame, of the pixels whose 5×5 box lies wholly inside the scene.
    fn orieux_notebook(size: usize) -> Result<Self> {
        ensure!(
            size >= 5,
            Invalid,
            "`orieux-notebook` needs a size of at least 5"
        );
        Ok(Self {
            frame_side: size - 4,
            settings: Settings::new(Psf::square(5.0)?)
                .border(Border::Valid)
                .shifts(vec![[0.0; 2]]),
            precision: 10.0,
        })
    }
}

fn periodic_laplace_blur() -> Result<Settings> {
    Ok(Settings::new(Psf::laplace(4.0)?).border(Border::Periodic))
}

/// The scene's grid, and the operator that takes a scene to its frames.
fn acquisition<T: Real>(
    frame_shape: [usize; 2],
    settings: &Settings,
) -> Result<(Geometry<T>, impl Operator<T> + use<T>)> {
    let Some(kernel) = settings.psf.kernel() else {
        return Err(error!(Invalid, "the PSF is unknown"));
    };
    let shifts = settings.shifts.iter().flatten().copied();
    let alignments: Vec<Alignment> = shifts.map(Alignment::shifted).collect();
    let geometry = Geometry::new(frame_shape, &kernel.shape(), settings, &alignments)?;
    let camera = geometry.camera(&settings.psf)?;
    Ok((geometry, camera))
}

/// The scene's law at the true precision of the noise, and at the prior's most likely weight for
/// the photograph.
pub(super) fn problem<T: Real>(name: &str, size: usize) -> Result<Problem<T>> {
    let experiment = Experiment::simulate(name, size)?;
    let (geometry, camera) = acquisition::<T>(experiment.frames[0].shape(), &experiment.settings)?;
    let curvature = geometry.laplacian()?.map(&experiment.truth)?;
    // The weight n / ‖Dx‖² maximises the prior density of x. The floor covers a constant x.
    let weight = (size * size) as f64 / dot(&curvature, &curvature).max(1.0);
    let prior = geometry.smoothness()?.weighted(weight);
    let pixels = experiment.frames.into_iter().flat_map(Field::into_vec);
    let data = Array::new(camera.output_shape().to_vec(), pixels.collect())?;
    let terms = vec![
        Term::measurement(camera, values(data.clone()), experiment.precision),
        prior,
    ];
    Problem::new(&geometry.shape, geometry.boundary, terms)?
        .simulated(vec![data], experiment.truth.into_vec())
}
