//! From the user's files and options to frames and settings.

use std::path::{Path, PathBuf};

use super::options::{ImagingOptions, SuperresOptions};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::imaging::{Border, Prior, Psf, Settings, estimate_shifts};
use crate::io::{Expected, Image, Reader};
use crate::problems::Experiment;
use crate::{Error, Field, Result};

const COLOURS: [&str; 3] = ["red", "green", "blue"];

type Frames = Vec<Field<f64, 2>>;

pub struct Input {
    pub name: String,
    /// The frames of each colour channel.
    pub channels: Vec<Frames>,
    is_colour: bool,
    pub settings: Settings,
    pub estimated_shifts: Option<Vec<[f64; 2]>>,
    pub truth: Option<Field<f64, 2>>,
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
        let mut input = Self::load(paths, expected, &job.imaging, reader)?;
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
            let shifts = read_shifts(path, input.channels[0].len(), reader)?;
            input.settings = input.settings.shifts(shifts);
        } else if let Some(factor) = job.factor
            && !is_named
        {
            let shifts = estimate_shifts(&input.brightness(), factor)
                .map_err(|error| error.context(&input.name))?;
            input.settings = input.settings.shifts(shifts.clone());
            input.estimated_shifts = Some(shifts);
        }
        Ok(input)
    }

    pub fn single(image: &Path, job: &ImagingOptions, reader: &mut Reader) -> Result<Self> {
        let input = Self::load(&[image.to_owned()], Expected::Frame, job, reader)?;
        match input.channels[0].len() {
            1 => Ok(input),
            frames => Err(error!(Invalid, "{} holds {frames} frames", input.name)
                .advice("Use `superres`; with `--factor 1` it keeps their size.")),
        }
    }

    fn load(
        paths: &[PathBuf],
        expected: Expected,
        job: &ImagingOptions,
        reader: &mut Reader,
    ) -> Result<Self> {
        ensure!(!paths.is_empty(), Invalid, "there are no frames");
        let mut name = paths[0].display().to_string();
        let psf = job
            .psf
            .as_deref()
            .map(|text| parse_psf(text, reader))
            .transpose()?;
        let psf_file = reader.files.last().cloned();
        let mut is_colour = false;
        let is_named = paths.len() == 1 && Experiment::NAMES.contains(&name.as_str());
        let (channels, mut settings, truth) = if is_named {
            let experiment = Experiment::named(&name, job.size)?;
            let settings = match psf {
                Some(psf) => experiment.settings.psf(psf),
                None => experiment.settings,
            };
            (vec![experiment.frames], settings, Some(experiment.truth))
        } else {
            ensure!(
                job.size.is_none(),
                Invalid,
                "--size resizes a named experiment, but a file fixes its own size"
            );
            let Some(psf) = psf else {
                return Err(error!(Invalid, "--psf is missing")
                    .advice("If the blur is unknown, try `--psf gaussian:auto`."));
            };
            let images = paths.iter().map(|path| reader.image_as(path, expected));
            let images = images.collect::<Result<Vec<_>>>()?;
            is_colour = images.iter().any(Image::is_colour);
            (channels_of(&images, paths)?, Settings::new(psf), None)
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
            channels,
            is_colour,
            settings: settings.prior(job.prior),
            estimated_shifts: None,
            truth,
            files,
            identity,
        })
    }

    /// The mean over the channels of each frame.
    fn brightness(&self) -> Frames {
        let mean = |frame: usize, at| {
            let sum: f64 = self.channels.iter().map(|frames| frames[frame][at]).sum();
            sum / self.channels.len() as f64
        };
        self.channels[0]
            .iter()
            .enumerate()
            .map(|(index, frame)| Field::from_fn(frame.shape(), |at| mean(index, at)))
            .collect()
    }

    /// `red`, or `channel 1`.
    pub fn channel_name(&self, channel: usize) -> String {
        match self.is_colour {
            true => COLOURS[channel].into(),
            false => format!("channel {}", channel + 1),
        }
    }

    /// Says which input, and which of its channels, an error is about.
    pub fn blame(&self, channel: usize, mut error: Error) -> Error {
        if self.channels.len() > 1 {
            error = error.context(self.channel_name(channel));
        }
        error.context(&self.name)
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
    format!("{:?}", (experiment, &job.psf, border, prior, job.size))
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

fn parse_psf(text: &str, reader: &mut Reader) -> Result<Psf> {
    let width = |word: &str| {
        word.parse()
            .map_err(|_| error!(Invalid, "--psf {text}: `{word}` is not a width"))
    };
    match text.split_once(':') {
        Some(("gaussian", "auto")) => Ok(Psf::unknown_gaussian()),
        Some(("gaussian", fwhm)) => Psf::gaussian(width(fwhm)?),
        Some(("laplace", fwhm)) => Psf::laplace(width(fwhm)?),
        Some(("box", side)) => Psf::square(width(side)?),
        _ => read_psf(text, reader),
    }
}

fn read_psf(path: &str, reader: &mut Reader) -> Result<Psf> {
    let kernel = reader
        .array_as(path.as_ref(), Expected::Complete)
        .map_err(|error| {
            error
                .advice("A PSF is a file, laplace:FWHM, gaussian:FWHM, gaussian:auto or box:WIDTH.")
        })?;
    let sides = match *kernel.shape() {
        [columns] => [1, columns],
        [rows, columns] => [rows, columns],
        _ => {
            let shape = shape::text(kernel.shape());
            return Err(error!(
                Invalid,
                "{path}: a PSF has two axes, not the shape {shape}"
            ));
        }
    };
    Psf::new(&Field::new(sides, kernel.into_values())?).map_err(|error| error.context(path))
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
