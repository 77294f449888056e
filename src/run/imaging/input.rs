//! From the user's files and options to observations and settings.

use std::path::{Path, PathBuf};

use super::options::{ImagingOptions, SuperresOptions};
use super::psf::PsfOption;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::imaging::{Border, NoiseModel, Observations, Prior, Settings};
use crate::io::header::Header;
use crate::io::{Expected, Image, Reader};
use crate::problems::Experiment;
use crate::{Field, Result};

type Frames = Vec<Field<f64, 2>>;

pub struct Input {
    pub name: String,
    pub psf_name: String,
    pub observations: Observations,
    pub settings: Settings,
    pub is_superres: bool,
    /// Whether the table of shifts has its columns in the order `x,y`.
    pub has_swapped_shifts: bool,
    /// That of the first file.
    pub header: Header,
    pub truth: Option<Field<f64, 2>>,
    pub warnings: Vec<String>,
    /// The files that were read.
    pub files: Vec<PathBuf>,
    /// How they are used. This is part of a stored run's identity, so it must never change.
    pub identity: String,
}

impl Input {
    pub fn stack(paths: &[PathBuf], job: &SuperresOptions, reader: &mut Reader) -> Result<Self> {
        let expected = if paths.len() == 1 {
            Expected::Frames
        } else {
            Expected::Frame
        };
        let mut input = Self::load(paths, expected, false, &job.imaging, reader)?;
        // A named experiment knows its own factor and shifts.
        let is_named = input.truth.is_some();
        ensure!(
            job.factor.is_some() || is_named,
            Invalid,
            "--factor is missing: say how many scene pixels a frame's pixel spans"
        );
        if let Some(factor) = job.factor {
            input.settings = input.settings.factor(factor);
        }
        input.identity += &format!(" {:?} {}", job.factor, job.shifts.is_some());
        if let Some(path) = &job.shifts {
            input.files.push(reader.locate(path));
            let shifts = read_shifts(path, input.observations.channels[0].len(), reader)?;
            input.settings = input.settings.shifts(shifts);
            if reader.header.names_columns_first() {
                input.swap_shifts();
            }
        }
        Ok(input)
    }

    /// Exchanges the two columns of the given shifts.
    pub fn swap_shifts(&mut self) {
        self.settings
            .shifts
            .iter_mut()
            .flatten()
            .for_each(|shift| shift.reverse());
        self.has_swapped_shifts = !self.has_swapped_shifts;
    }

    pub fn single(image: &Path, job: &ImagingOptions, reader: &mut Reader) -> Result<Self> {
        Self::load(&[image.to_owned()], Expected::Frame, true, job, reader)
    }

    /// With `is_one_scene`, a stack is a volume.
    fn load(
        paths: &[PathBuf],
        expected: Expected,
        is_one_scene: bool,
        job: &ImagingOptions,
        reader: &mut Reader,
    ) -> Result<Self> {
        ensure!(!paths.is_empty(), Invalid, "there are no frames");
        let mut name = paths[0].display().to_string();
        let psf = job
            .psf
            .as_deref()
            .map(|text| PsfOption::parse(text, reader))
            .transpose()?;
        let psf_file = reader.files.last().cloned();
        let is_named = paths.len() == 1 && Experiment::NAMES.contains(&name.as_str());
        let mut header = Header::None;
        let (mut observations, own_settings, truth) = if is_named {
            let experiment = Experiment::named(&name, job.size)?;
            let observations = Observations::frames(vec![experiment.frames]);
            (
                observations,
                Some(experiment.settings),
                Some(experiment.truth),
            )
        } else {
            ensure!(
                job.size.is_none(),
                Invalid,
                "--size resizes a named experiment, but a file fixes its own size"
            );
            let mut images = Vec::new();
            for path in paths.iter().filter(|_| psf.is_some()) {
                images.push(reader.image_as(path, expected)?);
                if images.len() == 1 {
                    header = reader.header.clone();
                }
            }
            if images.is_empty() {
                return Err(error!(Invalid, "--psf is missing")
                    .advice("If the blur is unknown, try `--psf gaussian:auto`."));
            }
            let mut observations = Observations::frames(channels_of(&images, paths)?);
            observations.is_colour = images.iter().any(Image::is_colour);
            (observations, None, None)
        };

        let frames = observations.channels[0].len();
        observations.is_volume = is_one_scene && frames > 1;
        let axes = psf.as_ref().and_then(PsfOption::axes);
        let mut warnings = Vec::new();
        if observations.is_volume && (is_named || axes == Some(2)) {
            return Err(error!(Invalid, "{name} holds {frames} frames").advice(
                "Use `superres`; with `--factor 1` it keeps their size. A z-stack needs a PSF with three axes.",
            ));
        } else if observations.is_volume && axes.is_none() {
            warnings.push(format!(
                "{name} is taken for a volume of {frames} planes, blurred alike along all axes. Give a \
                 width for each, as in gaussian:6,2,2, or use `superres` if they are frames of one scene."
            ));
        }
        let psf = psf
            .map(|psf| psf.with_axes(2 + usize::from(observations.is_volume)))
            .transpose()?;
        let mut settings = match (own_settings, psf) {
            (Some(settings), Some(psf)) => settings.psf(psf),
            (None, Some(psf)) => Settings::new(psf),
            (settings, None) => settings.ok_or_else(|| error!(Invalid, "--psf is missing"))?,
        };
        if let Some(border) = job.boundary {
            settings = settings.border(border);
        }
        let files = paths
            .iter()
            .chain(&psf_file)
            .map(|path| reader.locate(path))
            .collect();
        let identity = identity(is_named.then_some(&name), job);
        if paths.len() > 1 {
            name += &format!(" and {} more", paths.len() - 1);
        }
        Ok(Self {
            name,
            psf_name: job.psf.clone().unwrap_or("the experiment's".into()),
            observations,
            settings: settings
                .prior(job.prior)
                .noise(job.noise)
                .as_given(job.as_given || is_named),
            is_superres: !is_one_scene,
            has_swapped_shifts: false,
            header,
            truth,
            warnings,
            files,
            identity,
        })
    }
}

/// The model's options, with the numbers by which stored runs know borders and priors.
fn identity(experiment: Option<&String>, job: &ImagingOptions) -> String {
    let border = job.boundary.map(|border| match border {
        Border::Open => 0,
        Border::Periodic => 1,
        Border::Reflect => 2,
        Border::Zero => 3,
        Border::Valid => 4,
    });
    let prior = match job.prior {
        Prior::Smooth => 0,
        Prior::Edges => 1,
    };
    let noise = match job.noise {
        NoiseModel::Gaussian => "",
        NoiseModel::Robust => " robust",
    };
    format!(
        "{:?}{noise}",
        (experiment, &job.psf, border, prior, job.size)
    )
}

/// Among colour frames, a grey one is the same in every channel.
fn channels_of(images: &[Image], paths: &[PathBuf]) -> Result<Vec<Frames>> {
    let count = images.iter().map(|image| image.channels()).max();
    let mut channels = vec![Vec::new(); count.unwrap_or(1)];
    let first = paths[0].display();
    let sides = [images[0].rows(), images[0].columns()];
    for (image, path) in images.iter().zip(paths) {
        let path = path.display();
        let own_sides = [image.rows(), image.columns()];
        ensure!(
            own_sides == sides,
            Invalid,
            "the frames differ in size: {path} is {}, but {first} is {}",
            shape::text(&own_sides),
            shape::text(&sides)
        );
        ensure!(
            [1, channels.len()].contains(&image.channels()),
            Invalid,
            "{path} has {} channels, but another frame has {}",
            image.channels(),
            channels.len()
        );
        if let (Some(white), Some(other)) = (image.full_scale(), images[0].full_scale()) {
            ensure!(
                white == other,
                Invalid,
                "the frames differ in depth: white is {white} in {path}, but {other} in {first}"
            );
        }
        for (channel, frames) in channels.iter_mut().enumerate() {
            for frame in 0..image.frames() {
                let plane = image.plane(frame, channel % image.channels());
                frames.push(Field::new(sides, plane.to_vec())?);
            }
        }
    }
    Ok(channels)
}

fn read_shifts(path: &Path, frames: usize, reader: &mut Reader) -> Result<Vec<[f64; 2]>> {
    let table = reader.field(path, &[frames, 2])?;
    let path = path.display();
    ensure!(
        matches!(table.shape(), [2] | [_, 2]),
        Invalid,
        "{path}: the table is {}, but {frames} frames need {frames} rows of `r,c`",
        shape::text(table.shape())
    );
    let (shifts, _) = table.values().as_chunks();
    ensure!(
        shifts.len() == frames,
        Invalid,
        "{path}: there are {} shifts for {frames} frames",
        shifts.len()
    );
    ensure!(
        table.values().iter().all(|value| value.is_finite()),
        Invalid,
        "{path}: a shift is missing or infinite"
    );
    Ok(shifts.to_vec())
}
