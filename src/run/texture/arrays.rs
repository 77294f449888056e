//! The arrays and pictures that a texture run writes.

use super::categories::Categories;
use crate::field::narrow;
use crate::inference::Moments;
use crate::io::header::Header;
use crate::io::{write_atomically, write_npy, write_stack};
use crate::report::{Picture, range_of};
use crate::run::lifecycle::Run;
use crate::texture::{Method, Synthesis};
use crate::{Field, Result};

/// Up to here, every whole number has an `f32` of its own.
const MAX_SINGLE: f64 = (1 << 24) as f64;

/// The exemplar, and what its results need to know of it.
pub struct Source<'a> {
    pub name: String,
    pub channels: &'a [Field<f64, 3>],
    /// The value of white in its file, if the format has one.
    pub white: Option<f64>,
    pub is_colour: bool,
    pub header: Header,
    pub categories: Option<Categories>,
    /// The number of hard data.
    pub data: usize,
    /// Whether `f32` was asked for.
    pub is_single: bool,
}

impl Source<'_> {
    /// The values that are shown as black and as white.
    pub fn range(&self) -> (f64, f64) {
        match self.white {
            Some(white) if self.categories.is_none() || self.is_colour => (0.0, white),
            _ => range_of(
                &self
                    .channels
                    .iter()
                    .map(Field::as_slice)
                    .collect::<Vec<_>>(),
            ),
        }
    }

    /// The sides of a result, along the axes on which the exemplar extends.
    fn sides(&self, grid: [usize; 3]) -> impl Iterator<Item = usize> {
        let own = self.channels[0].shape();
        (0..3)
            .filter(move |&axis| own[axis] > 1)
            .map(move |axis| grid[axis])
    }

    fn codes(&self) -> Option<Vec<f64>> {
        self.categories.as_ref()?.codes()
    }
}

/// One method's results.
pub struct Grown {
    pub method: Method,
    pub draws: Vec<Synthesis<f64, 3>>,
    pub seconds: f64,
}

impl Grown {
    pub fn first(&self) -> &[Field<f64, 3>] {
        self.draws[0].channels()
    }

    /// The mean over the draws, site by site: of each category's indicator, or else of each channel.
    pub fn moments(&self, categories: Option<&Categories>) -> Result<Moments> {
        let width = categories.map_or(self.first().len(), Categories::count);
        let mut moments = Moments::new(self.first()[0].as_slice().len() * width);
        for draw in &self.draws {
            moments.add(&match categories {
                Some(categories) => {
                    let sites = categories.of(draw.channels()).into_iter();
                    sites
                        .flat_map(|own| {
                            (0..width).map(move |category| f64::from(own == Some(category)))
                        })
                        .collect()
                }
                None => interleaved(draw.channels()),
            })?;
        }
        Ok(moments)
    }
}

fn interleaved(channels: &[Field<f64, 3>]) -> Vec<f64> {
    let sites = 0..channels[0].as_slice().len();
    sites
        .flat_map(|site| channels.iter().map(move |channel| channel.as_slice()[site]))
        .collect()
}

/// The middle frame, between these values of black and white.
pub fn picture(channels: &[Field<f64, 3>], (black, white): (f64, f64)) -> Picture {
    let [frames, rows, columns] = channels[0].shape();
    // Of channels that are not three colours, the first is shown.
    let shown = if channels.len() == 3 { 3 } else { 1 };
    Picture::new([rows, columns, shown], |[row, column, channel]| {
        (channels[channel][[frames / 2, row, column]] - black) / (white - black)
    })
}

/// Writes every file but the page, and returns the shape of `texture.npy`.
pub fn write(source: &Source, results: &[Grown], run: &mut Run) -> Result<Vec<usize>> {
    let several = |count: usize| (count > 1).then_some(count);
    let grid = results[0].first()[0].shape();
    let shape_with = |draws: usize, last: Option<usize>| -> Vec<usize> {
        let leading = [results.len(), draws].into_iter().filter_map(several);
        leading.chain(source.sides(grid)).chain(last).collect()
    };
    let codes = source.codes();
    let fits_single = codes.iter().flatten().all(|code| code.abs() <= MAX_SINGLE);
    let mut save =
        |name: &str, shape: &[usize], values: Vec<f64>| match source.is_single && fits_single {
            true => write_npy(run.path(name)?, shape, &narrow::<f32>(&values)),
            false => write_npy(run.path(name)?, shape, &values),
        };

    let (draws, channels) = (results[0].draws.len(), source.channels.len());
    let all: Vec<&[Field<f64, 3>]> = results
        .iter()
        .flat_map(|grown| &grown.draws)
        .map(Synthesis::channels)
        .collect();
    let shape = shape_with(draws, several(channels));
    save(
        "texture.npy",
        &shape,
        all.iter().flat_map(|draw| interleaved(draw)).collect(),
    )?;
    if draws > 1 {
        let moments = |categories| {
            results
                .iter()
                .map(|grown| grown.moments(categories))
                .collect::<Result<Vec<_>>>()
        };
        let means = |all: &[Moments]| all.iter().flat_map(Moments::mean).copied().collect();
        if let Some(categories) = &source.categories {
            let shape = shape_with(1, Some(categories.count()));
            save(
                "frequencies.npy",
                &shape,
                means(&moments(Some(categories))?),
            )?;
        }
        // The mean of more than two codes means nothing.
        if source
            .categories
            .as_ref()
            .is_none_or(|categories| categories.count() <= 2)
        {
            let (shape, moments) = (shape_with(1, several(channels)), moments(None)?);
            save("mean.npy", &shape, means(&moments))?;
            save(
                "sd.npy",
                &shape,
                moments
                    .iter()
                    .flat_map(Moments::variances)
                    .map(f64::sqrt)
                    .collect(),
            )?;
        }
    }

    let has_png_codes = write_png(source, results, run)?;
    if grid[0] > 1
        || matches!(source.header, Header::Tiff(_))
        || (codes.is_some() && !has_png_codes)
    {
        // A new field has the exemplar's pixels, but no place on its map.
        let placement = match &source.header {
            Header::Tiff(placement) if !placement.is_map() => placement.clone(),
            _ => Default::default(),
        };
        let is_exact = |value: &f64| f64::from(*value as f32) == *value;
        let bytes = if codes.iter().flatten().all(is_exact) {
            4
        } else {
            8
        };
        write_stack(
            &run.path("texture.tif")?,
            [all.len() * grid[0], channels, grid[1], grid[2]],
            (bytes, source.is_colour),
            (&placement, 1.0),
            &|[page, channel, row, column]| {
                all[page / grid[0]][channel][[page % grid[0], row, column]]
            },
        )?;
    }
    Ok(shape)
}

/// Each method's first result. Returns whether its pixels are the categories' codes.
fn write_png(source: &Source, results: &[Grown], run: &mut Run) -> Result<bool> {
    let is_within = |codes: &Vec<f64>, white: f64| {
        codes
            .iter()
            .all(|code| code.fract() == 0.0 && (0.0..=white).contains(code))
    };
    let codes = source.codes();
    let fitting = [u8::MAX.into(), u16::MAX.into()]
        .into_iter()
        .find(|&white| codes.iter().any(|codes| is_within(codes, white)));
    let range = match fitting.or(source.white) {
        Some(white) => (0.0, white),
        None => source.range(),
    };
    let pictures: Vec<Picture> = results
        .iter()
        .map(|grown| picture(grown.first(), range))
        .collect();
    let all = Picture::side_by_side(&pictures);
    let png = match &codes {
        // Small codes would all look black.
        Some(codes) if fitting == Some(255.0) && source.range().1 < 128.0 => {
            all.indexed_png(codes)?
        }
        _ => all.png(fitting.or(source.white) != Some(255.0))?,
    };
    write_atomically(run.path("texture.png")?, &png)?;
    Ok(fitting.is_some())
}
