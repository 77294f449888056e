//! From the user's files and options to frames and settings.

use std::path::{Path, PathBuf};

use gaussdraw::imaging::{Psf, Settings, estimate_shifts};
use gaussdraw::io::{read_array, read_image};
use gaussdraw::problems::Experiment;
use gaussdraw::{Error, Field, Result};

use super::{Deconvolve, Options, Superres};
use crate::arguments::invalid;
use crate::console::shape_text;

pub const COLOURS: [&str; 3] = ["red", "green", "blue"];

type Frames = Vec<Field<f64, 2>>;

pub struct Input {
    pub name: String,
    /// The frames of each colour channel.
    pub channels: Vec<Frames>,
    pub settings: Settings,
    pub estimated_shifts: Option<Vec<[f64; 2]>>,
    pub truth: Option<Field<f64, 2>>,
    /// The files that were read, and the options that say how they are used.
    pub files: Vec<PathBuf>,
    pub description: String,
}

impl Input {
    pub fn stack(
        Superres {
            frames,
            factor,
            shifts,
            options,
        }: &Superres,
    ) -> Result<Self> {
        let mut input = Self::load(frames, options)?;
        let count = input.channels[0].len();
        match (factor, &input.truth) {
            (Some(factor), _) => input.settings = input.settings.factor(*factor),
            (None, None) => {
                return Err(invalid(
                    "--factor is missing: say how many scene pixels a frame's pixel spans",
                ));
            }
            (None, Some(_)) => {}
        }
        input.description += &format!(" {factor:?} {}", shifts.is_some());
        input.files.extend(shifts.clone());
        if let Some(path) = shifts {
            input.settings = input.settings.shifts(read_shifts(path, count)?);
        } else if let (Some(factor), None) = (factor, &input.truth) {
            let shifts = estimate_shifts(&input.brightness(), *factor)
                .map_err(|error| error.context(&input.name))?;
            (input.settings, input.estimated_shifts) =
                (input.settings.shifts(shifts.clone()), Some(shifts));
        }
        Ok(input)
    }

    pub fn single(Deconvolve { image, options }: &Deconvolve) -> Result<Self> {
        let input = Self::load(std::slice::from_ref(image), options)?;
        match input.channels[0].len() {
            1 => Ok(input),
            frames => Err(invalid(format!("{} holds {frames} frames", input.name))
                .advice("Use `superres`; with `--factor 1` it keeps their size.")),
        }
    }

    fn load(paths: &[PathBuf], options: &Options) -> Result<Self> {
        let (first, psf) = (
            paths[0].display().to_string(),
            options.psf.as_deref().map(parse_psf).transpose()?,
        );
        let (channels, settings, truth) =
            if paths.len() == 1 && Experiment::NAMES.contains(&first.as_str()) {
                let Experiment {
                    frames,
                    settings,
                    truth,
                    ..
                } = Experiment::named(&first, options.size)?;
                (
                    vec![frames],
                    psf.into_iter().fold(settings, Settings::psf),
                    Some(truth),
                )
            } else {
                if options.size.is_some() {
                    return Err(invalid(
                        "--size resizes a named experiment, but a file fixes its own size",
                    ));
                }
                let psf = psf.ok_or_else(|| {
                    invalid("--psf is missing")
                        .advice("If the blur is unknown, try `--psf gaussian:auto`.")
                })?;
                (read_channels(paths)?, Settings::new(psf), None)
            };
        let settings = options
            .boundary
            .into_iter()
            .fold(settings, |settings, border| settings.border(border.into()))
            .prior(options.prior.into());
        let files = paths
            .iter()
            .cloned()
            .chain(options.psf.iter().map(PathBuf::from))
            .collect();
        let description = format!(
            "{:?}",
            (
                truth.as_ref().map(|_| &first),
                &options.psf,
                options.boundary.map(|name| name as u8),
                options.prior as u8,
                options.size
            )
        );
        let name = if paths.len() > 1 {
            format!("{first} and {} more", paths.len() - 1)
        } else {
            first
        };
        Ok(Self {
            name,
            channels,
            settings,
            estimated_shifts: None,
            truth,
            files,
            description,
        })
    }

    /// The mean over the channels of each frame.
    fn brightness(&self) -> Frames {
        let mean = |frame: usize, at| {
            self.channels
                .iter()
                .map(|frames| frames[frame][at])
                .sum::<f64>()
                / self.channels.len() as f64
        };
        self.channels[0]
            .iter()
            .enumerate()
            .map(|(index, frame)| Field::from_fn(frame.shape(), |at| mean(index, at)))
            .collect()
    }

    pub fn blame(&self, channel: usize, error: Error) -> Error {
        if self.channels.len() > 1 {
            error.context(format_args!("the {} channel", COLOURS[channel]))
        } else {
            error
        }
        .context(&self.name)
    }
}

/// Among colour frames, a grey one is the same in every channel.
fn read_channels(paths: &[PathBuf]) -> Result<Vec<Frames>> {
    let images = paths.iter().map(read_image).collect::<Result<Vec<_>>>()?;
    let mut channels = vec![
        Vec::new();
        images
            .iter()
            .map(|image| image.channels())
            .max()
            .unwrap_or(1)
    ];
    for (image, path) in images.iter().zip(paths) {
        let [shape, first] = [image, &images[0]].map(|image| [image.rows(), image.columns()]);
        let (this, that) = (path.display(), paths[0].display());
        if shape != first {
            return Err(invalid(format!(
                "the frames differ in size: {this} is {}, but {that} is {}",
                shape_text(&shape),
                shape_text(&first)
            )));
        }
        if let Some((white, other)) = image
            .full_scale()
            .zip(images[0].full_scale())
            .filter(|scales| scales.0 != scales.1)
        {
            return Err(invalid(format!(
                "the frames differ in depth: white is {white} in {this}, but {other} in {that}"
            )));
        }
        for (channel, frames) in channels.iter_mut().enumerate() {
            for frame in 0..image.frames() {
                frames.push(Field::new(
                    shape,
                    image.plane(frame, channel % image.channels()).to_vec(),
                )?);
            }
        }
    }
    Ok(channels)
}

fn parse_psf(text: &str) -> Result<Psf> {
    let width = |word: &str| {
        word.parse()
            .map_err(|_| invalid(format!("--psf {text}: `{word}` is not a width")))
    };
    match text.split_once(':') {
        Some(("gaussian", "auto")) => Ok(Psf::unknown_gaussian()),
        Some(("gaussian", fwhm)) => Psf::gaussian(width(fwhm)?),
        Some(("laplace", fwhm)) => Psf::laplace(width(fwhm)?),
        Some(("box", side)) => Psf::square(width(side)?),
        _ => {
            let kernel = read_array(text).map_err(|error| {
                error.advice(
                    "A PSF is a file, laplace:FWHM, gaussian:FWHM, gaussian:auto or box:WIDTH.",
                )
            })?;
            let sides = match *kernel.shape() {
                [columns] => [1, columns],
                [rows, columns] => [rows, columns],
                ref shape => {
                    return Err(invalid(format!(
                        "{text}: a PSF has two axes, not the shape {}",
                        shape_text(shape)
                    )));
                }
            };
            Psf::new(&Field::new(sides, kernel.into_values())?).map_err(|error| error.context(text))
        }
    }
}

fn read_shifts(path: &Path, frames: usize) -> Result<Vec<[f64; 2]>> {
    let table = read_array(path)?;
    let problem = match *table.shape() {
        [2] | [_, 2] if table.values().len() != 2 * frames => {
            format!(
                "there are {} shifts for {frames} frames",
                table.values().len() / 2
            )
        }
        [2] | [_, 2] if table.values().iter().all(|value| value.is_finite()) => {
            return Ok(table.values().as_chunks().0.to_vec());
        }
        [2] | [_, 2] => "a shift is missing or infinite".into(),
        ref shape => format!(
            "the table is {}, but {frames} frames need {frames} rows of `r,c`",
            shape_text(shape)
        ),
    };
    Err(invalid(problem).context(path.display()))
}
