//! `gaussdraw texture`: a new field that resembles an exemplar.

mod results;

use std::path::{Path, PathBuf};
use std::time::Instant;

use gaussdraw::io::{Image, read_image};
use gaussdraw::problems::{EXEMPLARS, exemplar};
use gaussdraw::texture::{Exemplar, Method, Resampler, Synthesis};
use gaussdraw::{Field, Real, Result};
use indicatif::MultiProgress;
use rayon::prelude::*;

use super::long_axes;
use crate::Status;
use crate::arguments::{Common, invalid};
use crate::console::progress;
use crate::run::Run;

#[derive(clap::Args)]
pub struct Arguments {
    /// An image, a series or a volume; or `grass` or `gravel`
    exemplar: PathBuf,
    /// efros-leung, bickel-levina, gibbs, paget-longstaff, wei-levoy, or all
    #[arg(long, value_name = "NAME", default_value = "efros-leung")]
    method: String,
    /// The result's size, with one number for each axis [default: twice the exemplar's]
    #[arg(
        long,
        value_name = "RxC",
        value_delimiter = 'x',
        conflicts_with = "mask"
    )]
    size: Vec<usize>,
    /// The side of the square of neighbours
    #[arg(long, value_name = "W")]
    window: Option<usize>,
    /// The kernel's standard deviation, for values from 0 to 1 [default: 0.004 √neighbours]
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    bandwidth: Option<f64>,
    /// Fill only the pixels of the exemplar where this is not zero
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// Make opposite edges match
    #[arg(long)]
    tile: bool,
    /// For paget-longstaff: take each conditional mode instead of a draw
    #[arg(long)]
    icm: bool,
    /// For paget-longstaff and wei-levoy: the levels of the pyramid
    #[arg(long, value_name = "N")]
    levels: Option<usize>,
    /// For gibbs, and the coarsest level of paget-longstaff: the sweeps
    #[arg(long, value_name = "N")]
    sweeps: Option<u32>,
    /// For gibbs: the side of the patches that it starts from; 1 is the published start [default: 12]
    #[arg(long, value_name = "N")]
    block: Option<usize>,
    /// Take each distinct value for a category, with no order among them
    #[arg(long)]
    categorical: bool,
}

/// One method's result. Every field has three axes here: frames, rows and columns.
struct Outcome<T> {
    method: Method,
    synthesis: Synthesis<T, 3>,
    seconds: f64,
}

pub fn run<T: Real>(arguments: &Arguments, common: &Common) -> Result<Status> {
    let (run, methods) = (Run::new::<T>("texture", common)?, arguments.methods()?);
    run.spare(
        &arguments
            .mask
            .iter()
            .chain([&arguments.exemplar])
            .cloned()
            .collect::<Vec<_>>(),
    )?;
    let name = arguments.exemplar.display().to_string();
    let image = if EXEMPLARS.contains(&name.as_str()) {
        exemplar(&name)?
    } else {
        read_image(&arguments.exemplar)?
    };
    let (white, channels) = (image.full_scale(), channels_of::<T>(&image)?);
    let shape = arguments.shape(channels[0].shape())?;
    let exemplar = if arguments.categorical {
        Exemplar::categorical(channels)
    } else {
        Exemplar::new(channels, white.map(|white| (0.0, white)))
    };
    let exemplar = exemplar.map_err(|error| error.context(&name))?;
    let mask = arguments
        .mask
        .as_deref()
        .map(|path| read_mask::<T>(path, exemplar.channels()[0].shape()))
        .transpose()?;

    let bars = MultiProgress::new();
    let resample = |&method: &Method| {
        let bar = Some(progress(common, method.name(), Some(1)))
            .map(|bar| if bar.is_hidden() { bar } else { bars.add(bar) });
        let resampler = arguments.resampler(method).progress(move |done, planned| {
            bar.iter().for_each(|bar| {
                bar.update(|state| {
                    state.set_len(planned as u64);
                    state.set_pos(done as u64);
                })
            })
        });
        let start = Instant::now();
        let synthesis = match &mask {
            Some(mask) => resampler.fill(&exemplar, mask, run.seed),
            None => resampler.grow(&exemplar, shape, run.seed),
        };
        Ok(Outcome {
            method,
            synthesis: synthesis?,
            seconds: start.elapsed().as_secs_f64(),
        })
    };
    let outcomes = methods
        .par_iter()
        .with_max_len(1)
        .map(resample)
        .collect::<Result<Vec<_>>>()?;
    results::write(&name, exemplar.channels(), white, &outcomes, run)?;
    Ok(Status::Done)
}

impl Arguments {
    /// Refuses an option that none of the methods would use.
    fn methods(&self) -> Result<Vec<Method>> {
        let methods: Vec<Method> = Method::ALL
            .iter()
            .copied()
            .filter(|method| [method.name(), "all"].contains(&self.method.as_str()))
            .collect();
        let names = |methods: &[Method]| {
            methods
                .iter()
                .map(|method| method.name())
                .collect::<Vec<_>>()
                .join(", ")
        };
        if methods.is_empty() {
            return Err(
                invalid(format!("there is no method `{}`", self.method)).advice(format_args!(
                    "The methods are {}, and all.",
                    names(Method::ALL)
                )),
            );
        }
        let options: [(&str, bool, &[Method]); 5] = [
            ("block", self.block.is_some(), &[Method::Gibbs]),
            ("icm", self.icm, &[Method::PagetLongstaff]),
            (
                "levels",
                self.levels.is_some(),
                &[Method::PagetLongstaff, Method::WeiLevoy],
            ),
            (
                "sweeps",
                self.sweeps.is_some(),
                &[Method::Gibbs, Method::PagetLongstaff],
            ),
            (
                "bandwidth",
                self.bandwidth.is_some_and(|bandwidth| bandwidth > 0.0),
                &[Method::BickelLevina, Method::Gibbs, Method::PagetLongstaff],
            ),
        ];
        match options
            .iter()
            .find(|(_, given, users)| *given && !users.iter().any(|user| methods.contains(user)))
        {
            Some((option, _, users)) => Err(invalid(format!(
                "--{option} goes with {} only",
                names(users)
            ))),
            None => Ok(methods),
        }
    }

    fn resampler(&self, method: Method) -> Resampler {
        let resampler = Resampler::new(method).tile(self.tile).icm(self.icm);
        let resampler = self.window.into_iter().fold(resampler, Resampler::window);
        let resampler = self
            .bandwidth
            .into_iter()
            .fold(resampler, Resampler::bandwidth);
        let resampler = self.levels.into_iter().fold(resampler, Resampler::levels);
        let resampler = self.block.into_iter().fold(resampler, Resampler::block);
        self.sweeps
            .into_iter()
            .fold(resampler, |resampler, sweeps| {
                resampler.sweeps(sweeps as usize)
            })
    }

    /// `--size` gives the exemplar's long axes, all axes, or one number for every long axis.
    fn shape(&self, own: [usize; 3]) -> Result<[usize; 3]> {
        let long = long_axes(&own).len();
        let mut sides = match self.size.len() {
            0 => long_axes(&own).iter().map(|side| 2 * side).collect(),
            1 => self.size.repeat(long),
            given if given == long => self.size.clone(),
            _ => self
                .size
                .iter()
                .copied()
                .filter(|&side| side != 1)
                .collect(),
        };
        if sides.len() != long {
            return Err(invalid(format!(
                "--size has {} numbers, but the exemplar extends along {long} axes",
                self.size.len()
            )));
        }
        Ok(own.map(|side| if side > 1 { sides.remove(0) } else { 1 }))
    }
}

fn channels_of<T: Real>(image: &Image) -> Result<Vec<Field<T, 3>>> {
    let values = |channel| {
        (0..image.frames())
            .flat_map(|frame| image.plane(frame, channel))
            .map(|&value| T::of(value))
            .collect()
    };
    (0..image.channels())
        .map(|channel| {
            Field::new(
                [image.frames(), image.rows(), image.columns()],
                values(channel),
            )
        })
        .collect()
}

/// A pixel is marked if any channel is not zero. For a series, a row and a column are the same.
fn read_mask<T: Real>(path: &Path, exemplar: [usize; 3]) -> Result<Field<T, 3>> {
    let channels = channels_of::<T>(&read_image(path)?)?;
    let marked = Field::from_fn(channels[0].shape(), |at| {
        T::of(f64::from(
            channels.iter().any(|channel| channel[at].abs() > T::zero()),
        ))
    });
    Field::new(
        if long_axes(&marked.shape()) == long_axes(&exemplar) {
            exemplar
        } else {
            marked.shape()
        },
        marked.into_vec(),
    )
}
