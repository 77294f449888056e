//! From a page's stored samples to measurements: no-data, transparency, scales and palettes.

use super::axes::{attribute, elements, is_microscopy};
use super::directory::{self as tag, Directory};
use super::page::{Form, MIN_IS_WHITE, PALETTE};
use crate::Result;
use crate::error::ensure;
use crate::io::image::pixels::full_scale_of;
use crate::io::limits::reserve;
use crate::io::no_data;
use crate::io::request::Request;
use crate::io::text::parse_number;

/// What is done to the samples of every page. The first page and the user decide it.
pub struct Meaning {
    form: Form,
    no_data: Option<f64>,
    /// Whether the last sample is alpha.
    pub has_alpha: bool,
    pub looks_up_colours: bool,
    is_inverted: bool,
    /// GDAL's scale and offset for each band. It is empty unless they are to be applied.
    scales: Vec<[f64; 2]>,
    pub full_scale: Option<f64>,
}

impl Meaning {
    pub fn of(form: Form, first: &Directory, request: &mut Request) -> Self {
        let colours = if form.is_rgb() { 3 } else { 1 };
        let is_alpha = matches!(first.integer(tag::EXTRA_SAMPLES), Some(1 | 2))
            || (form.is_rgb() && first.integer(tag::EXTRA_SAMPLES).is_none());
        let looks_up_colours = form.photometric == PALETTE && wants_colours(first, request);
        let is_inverted = form.photometric == MIN_IS_WHITE && wants_inversion(&form, request);
        let scales = gdal_scales(first, form.samples, request);
        let no_data = parse_number(first.text(tag::GDAL_NODATA).trim());
        Self {
            form,
            no_data: no_data.map(|code| {
                if form.is_single() {
                    f64::from(code as f32)
                } else {
                    code
                }
            }),
            has_alpha: is_alpha && form.samples == colours + 1,
            looks_up_colours,
            is_inverted,
            full_scale: match looks_up_colours {
                true => Some(full_scale_of(if stretch(&palette(first)) > 1 {
                    8
                } else {
                    16
                })),
                false => form.full_scale().filter(|_| scales.is_empty()),
            },
            scales,
        }
    }

    /// The value of a chunk that the file leaves out.
    pub fn absent(&self) -> f64 {
        self.no_data.unwrap_or(0.0)
    }

    /// The planes that a page gives.
    pub fn planes(&self) -> usize {
        match self.looks_up_colours {
            true => 3,
            false => self.form.samples - usize::from(self.has_alpha),
        }
    }

    /// `mask` is GDAL's page of the pixels that were measured.
    pub fn apply(
        &self,
        mut values: Vec<f64>,
        page: &Directory,
        mask: Option<&[f64]>,
    ) -> Result<Vec<f64>> {
        let pixels = self.form.rows * self.form.columns;
        let alpha = self
            .has_alpha
            .then(|| values.split_off(values.len() - pixels));
        for (band, plane) in values.chunks_exact_mut(pixels).enumerate() {
            let [scale, offset] = match self.form.full_scale() {
                Some(white) if self.is_inverted => [-1.0, white],
                _ => self.scales.get(band).copied().unwrap_or([1.0, -0.0]),
            };
            for value in plane.iter_mut() {
                let is_missing = self
                    .no_data
                    .is_some_and(|code| no_data::is_code(*value, code));
                *value = if is_missing {
                    f64::NAN
                } else {
                    offset + scale * *value
                };
            }
            for cover in [alpha.as_deref(), mask].into_iter().flatten() {
                for (value, _) in plane.iter_mut().zip(cover).filter(|pair| *pair.1 == 0.0) {
                    *value = f64::NAN;
                }
            }
        }
        match self.looks_up_colours {
            true => self.look_up(&values[..pixels], &palette(page)),
            false => Ok(values),
        }
    }

    /// Replaces indices by colours. The palette lists all the reds, then the greens, then the blues.
    fn look_up(&self, indices: &[f64], palette: &[u64]) -> Result<Vec<f64>> {
        let colours = palette.len() / 3;
        ensure!(
            self.form.full_scale() == Some(colours as f64 - 1.0),
            File,
            "the palette does not have one colour for each index"
        );
        let stretch = stretch(palette);
        let mut values = Vec::new();
        reserve(&mut values, 3 * indices.len())?;
        for levels in palette.chunks_exact(colours).take(3) {
            values.extend(
                indices
                    .iter()
                    .map(|&index| match levels.get(index as usize) {
                        Some(level) if !index.is_nan() => (level / stretch) as f64,
                        _ => f64::NAN,
                    }),
            );
        }
        Ok(values)
    }
}

fn palette(page: &Directory) -> Vec<u64> {
    let levels = page
        .integers(tag::COLOUR_MAP)
        .into_iter()
        .flat_map(|levels| levels.iter());
    levels.take(3 << 16).collect()
}

/// A palette always has 16 bits. Writers stretch 8-bit colours by 256 or by 257.
fn stretch(palette: &[u64]) -> u64 {
    let divides = |factor: &u64| palette.iter().all(|level| level % factor == 0);
    [257, 256].into_iter().find(divides).unwrap_or(1)
}

/// In a microscope's image or a map, the indices are the data and the palette only shows them.
fn wants_colours(first: &Directory, request: &mut Request) -> bool {
    if let Some(wanted) = request.take_either("colour", "indices") {
        return wanted;
    }
    let palette = palette(first);
    let mut channels = palette.chunks_exact((palette.len() / 3).max(1));
    let reds = channels.next();
    let is_grey = channels.all(|levels| Some(levels) == reds);
    let is_map = [tag::PIXEL_SCALE, tag::GDAL_NODATA]
        .iter()
        .any(|&tag| first.bytes(tag).is_some());
    let is_data = is_map || is_microscopy(&first.text(tag::DESCRIPTION));
    !is_data && (is_grey || request.expected.is_image())
}

fn wants_inversion(form: &Form, request: &mut Request) -> bool {
    let Some(white) = form.full_scale() else {
        return false;
    };
    let wanted = request.take_either("inverted", "values");
    if wanted.is_none() && white > 1.0 {
        request.warn(format_args!(
            "viewers show 0 as white in this file, but its stored values were read. Add `:values` \
             to the file's name to confirm that, or `:inverted` for {white} less each value."
        ));
    }
    wanted == Some(true)
}

fn gdal_scales(first: &Directory, bands: usize, request: &mut Request) -> Vec<[f64; 2]> {
    let mut scales = Vec::new();
    let xml = first.text(tag::GDAL_METADATA);
    for item in elements(&xml, "Item") {
        let role = ["scale", "offset"]
            .iter()
            .position(|&role| attribute(item, "role") == Some(role));
        let band = attribute(item, "sample").and_then(|band| band.parse::<u16>().ok());
        let value = item.split(['>', '<']).nth(2).and_then(parse_number);
        if let (Some(role), Some(band), Some(value)) = (role, band.map(usize::from), value)
            && band < bands
        {
            scales.resize(scales.len().max(band + 1), [1.0, 0.0]);
            scales[band][role] = value;
        }
    }
    let Some(&[scale, offset]) = scales.iter().find(|&&pair| pair != [1.0, 0.0]) else {
        return Vec::new();
    };
    let wanted = request.take_either("scaled", "values");
    if wanted.is_none() {
        request.warn(format_args!(
            "its stored values were read, but it declares the scale {scale} and the offset {offset}. \
             Add `:scaled` to the file's name to apply them, or `:values` not to."
        ));
    }
    if wanted == Some(true) {
        scales
    } else {
        Vec::new()
    }
}
