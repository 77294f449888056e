//! The work of `gaussdraw texture`: a new field that resembles an exemplar.
//!
//! Every field has three axes here: frames, rows and columns.

pub(super) mod options;
mod results;

use std::time::Instant;

use rayon::prelude::*;

use self::options::TextureOptions;
use self::results::Grown;
use super::lifecycle::{Outcome, Run};
use super::options::{Options, Scalar};
use crate::field::shape;
use crate::io::Image;
use crate::problems::{EXEMPLARS, exemplar};
use crate::texture::{Exemplar, Method};
use crate::{Field, Real, Result};

/// Grows a field that resembles an exemplar, or fills a hole in it. It writes `texture.npy`,
/// `texture.png` and the page.
pub fn texture(job: &TextureOptions, options: &Options) -> Result<Outcome> {
    match options.scalar {
        Scalar::F32 => texture_in::<f32>(job, options),
        Scalar::F64 => texture_in::<f64>(job, options),
    }
}

fn texture_in<T: Real>(job: &TextureOptions, options: &Options) -> Result<Outcome> {
    let mut run = Run::new("texture", T::NAME, options)?;
    job.check()?;
    let name = job.exemplar.display().to_string();
    let image = if EXEMPLARS.contains(&name.as_str()) {
        exemplar(&name)?
    } else {
        run.reader.image(&job.exemplar)?
    };
    let white = image.full_scale();
    let channels = channels_of::<T>(&image)?;
    let own_shape = channels[0].shape();
    let shape = job.shape(own_shape)?;
    let exemplar = if job.categorical {
        Exemplar::categorical(channels)
    } else {
        Exemplar::new(channels, white.map(|white| (0.0, white)))
    };
    let exemplar = exemplar.map_err(|error| error.context(&name))?;
    let mask = match &job.mask {
        Some(path) => Some(mask_of::<T>(&run.reader.image(path)?, own_shape)?),
        None => None,
    };
    run.spare(&run.reader.files)?;
    run.warn_of_files();

    let resample = |&method: &Method| {
        // The resampler finds out how much work there is as it goes.
        let progress = run.progress(method.name(), Some(1));
        let resampler = job
            .resampler(method)
            .progress(move |done, planned| progress(done, Some(planned)));
        let start = Instant::now();
        let synthesis = match &mask {
            Some(mask) => resampler.fill(&exemplar, mask, run.seed)?,
            None => resampler.grow(&exemplar, shape, run.seed)?,
        };
        Ok(Grown {
            method,
            synthesis,
            seconds: start.elapsed().as_secs_f64(),
        })
    };
    let methods = job.methods.par_iter().with_max_len(1);
    let grown = methods.map(resample).collect::<Result<Vec<_>>>()?;
    results::write(&name, exemplar.channels(), white, &grown, run)
}

fn channels_of<T: Real>(image: &Image) -> Result<Vec<Field<T, 3>>> {
    let shape = [image.frames(), image.rows(), image.columns()];
    let mut channels = Vec::new();
    for channel in 0..image.channels() {
        let planes = (0..image.frames()).flat_map(|frame| image.plane(frame, channel));
        channels.push(Field::new(
            shape,
            planes.map(|&value| T::of(value)).collect(),
        )?);
    }
    Ok(channels)
}

/// A pixel is marked if any channel is not zero. For a series, a row and a column are the same.
fn mask_of<T: Real>(image: &Image, exemplar: [usize; 3]) -> Result<Field<T, 3>> {
    let channels = channels_of::<T>(image)?;
    let mask = Field::from_fn(channels[0].shape(), |at| {
        let is_marked = channels.iter().any(|channel| channel[at].abs() > T::zero());
        T::of(f64::from(is_marked))
    });
    if shape::squeeze(&mask.shape()) == shape::squeeze(&exemplar) {
        return Field::new(exemplar, mask.into_vec());
    }
    Ok(mask)
}
