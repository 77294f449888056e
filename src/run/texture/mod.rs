//! The work of `gaussdraw texture`: a new field that resembles an exemplar.
//!
//! Every field has three axes here: frames, rows and columns.

mod arrays;
mod categories;
pub(super) mod options;
mod points;
mod results;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::prelude::*;

use self::arrays::{Grown, Source};
use self::categories::Categories;
use self::options::TextureOptions;
use super::lifecycle::{Outcome, Run};
use super::options::{Options, Scalar};
use crate::field::shape;
use crate::io::Image;
use crate::problems::{EXEMPLARS, exemplar};
use crate::texture::{Exemplar, Method};
use crate::{Field, Real, Result, Stream, memory};

/// The bytes of one site of a result, with its source, in one channel and in each further one.
const SITE_BYTES: [f64; 2] = [40.0, 16.0];

/// Grows a field that resembles an exemplar, or fills a hole in it. It writes `texture.npy`,
/// `texture.png` and the page.
pub fn texture(job: &TextureOptions, options: &Options) -> Result<Outcome> {
    // The scalar is only that of the arrays that are written.
    let is_single = options.scalar == Scalar::F32;
    let mut run = Run::new(
        "texture",
        if is_single { f32::NAME } else { f64::NAME },
        options,
    )?;
    job.check()?;
    let name = job.exemplar.display().to_string();
    let image = if EXEMPLARS.contains(&name.as_str()) {
        exemplar(&name)?
    } else {
        run.reader.image(&job.exemplar)?
    };
    let header = std::mem::take(&mut run.reader.header);
    let white = image.full_scale();
    let channels = channels_of(&image)?;
    let own_shape = channels[0].shape();
    let shape = job.shape(own_shape)?;
    let exemplar =
        exemplar_of(channels, white, job.categorical).map_err(|error| error.context(&name))?;
    let mask = match &job.mask {
        Some(path) => Some(mask_of(&run.reader.image(path)?, own_shape)?),
        None => None,
    };
    let data = match &job.data {
        Some(path) => points::read(path, exemplar.channels(), &mut run)?,
        None => Vec::new(),
    };
    run.spare(&run.reader.files)?;
    run.warn_of_files();
    let sites = shape::checked_len(&if mask.is_some() { own_shape } else { shape })?;
    let count = job.methods.len() as f64 * job.draws as f64;
    let bytes = SITE_BYTES[0] + SITE_BYTES[1] * image.channels() as f64;
    memory::require(count * sites as f64 * bytes, "the results")?;

    let grow = |&method: &Method| {
        let resampler = data
            .iter()
            .fold(job.resampler(method), |resampler, (at, values)| {
                resampler.datum(at, values)
            });
        // For one draw, the resampler finds out how much work there is as it goes.
        let progress = Arc::new(run.progress(method.name(), Some(job.draws)));
        let resampler = match progress.clone() {
            progress if job.draws == 1 => {
                resampler.progress(move |done, planned| progress(done, Some(planned)))
            }
            _ => resampler,
        };
        let (start, done) = (Instant::now(), AtomicUsize::new(0));
        let draw = |index: usize| {
            let seed = if index == 0 {
                run.seed
            } else {
                Stream::word(run.seed, index as u64)
            };
            let synthesis = match &mask {
                Some(mask) => resampler.fill(&exemplar, mask, seed),
                None => resampler.grow(&exemplar, shape, seed),
            };
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, Some(job.draws));
            synthesis
        };
        let draws = (0..job.draws).into_par_iter().with_max_len(1).map(draw);
        Ok(Grown {
            method,
            draws: draws.collect::<Result<_>>()?,
            seconds: start.elapsed().as_secs_f64(),
        })
    };
    let methods = job.methods.par_iter().with_max_len(1);
    let grown = methods.map(grow).collect::<Result<Vec<_>>>()?;
    let source = Source {
        name,
        channels: exemplar.channels(),
        white,
        is_colour: image.is_colour(),
        header,
        categories: exemplar
            .distinct_values(if job.categorical { usize::MAX } else { 2 })
            .map(Categories::new),
        data: data.len(),
        is_single,
    };
    results::write(&source, &grown, run)
}

/// Two values have no order to speak of, so they are categories in any case.
fn exemplar_of(
    channels: Vec<Field<f64, 3>>,
    white: Option<f64>,
    is_categorical: bool,
) -> Result<Exemplar<f64, 3>> {
    let scaled = Exemplar::new(channels.clone(), white.map(|white| (0.0, white)))?;
    match is_categorical
        || scaled
            .distinct_values(2)
            .is_some_and(|values| values.len() == 2)
    {
        true => Exemplar::categorical(channels),
        false => Ok(scaled),
    }
}

fn channels_of(image: &Image) -> Result<Vec<Field<f64, 3>>> {
    let shape = [image.frames(), image.rows(), image.columns()];
    let mut channels = Vec::new();
    for channel in 0..image.channels() {
        let planes = (0..image.frames()).flat_map(|frame| image.plane(frame, channel));
        channels.push(Field::new(shape, planes.copied().collect())?);
    }
    Ok(channels)
}

/// A pixel is marked if any channel is not zero. For a series, a row and a column are the same.
fn mask_of(image: &Image, exemplar: [usize; 3]) -> Result<Field<f64, 3>> {
    let channels = channels_of(image)?;
    let mask = Field::from_fn(channels[0].shape(), |at| {
        let is_marked = channels.iter().any(|channel| channel[at].abs() > 0.0);
        f64::from(is_marked)
    });
    if shape::squeeze(&mask.shape()) == shape::squeeze(&exemplar) {
        return Field::new(exemplar, mask.into_vec());
    }
    Ok(mask)
}
