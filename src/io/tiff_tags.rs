//! The tags that give a TIFF file's pixels their size and their place on a map.

#![cfg_attr(not(feature = "run"), allow(dead_code))]

use super::image::tiff::directory::{DESCRIPTION, PIXEL_SCALE};

pub(super) const RESOLUTIONS: [u16; 2] = [282, 283];
pub(super) const RESOLUTION_UNIT: u16 = 296;
pub(super) const TIE_POINTS: u16 = 33922;
pub(super) const TRANSFORMATION: u16 = 34264;
pub(super) const GEO_KEYS: u16 = 34735;
pub(super) const GEO_NUMBERS: u16 = 34736;
pub(super) const GEO_TEXT: u16 = 34737;

/// The key that says whether a pixel is an area or a point, and its value for a point.
const RASTER_TYPE: u16 = 1025;
const POINT: u16 = 2;

/// The values of one tag.
#[derive(Clone, Debug)]
pub(super) enum Tag {
    Shorts(Vec<u16>),
    Longs(Vec<u32>),
    Doubles(Vec<f64>),
    Fraction(f64),
    Text(String),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Placement {
    /// Pixels to a unit, across and down, and TIFF's code for the unit.
    pub(super) resolution: Option<([f64; 2], u16)>,
    /// A microscope's unit, and the distance between its planes.
    pub(super) unit: Option<String>,
    pub(super) spacing: Option<f64>,
    pub(super) geography: Vec<(u16, Tag)>,
}

impl Placement {
    pub(crate) fn is_map(&self) -> bool {
        !self.geography.is_empty()
    }

    /// The tags for pixels `factor` times smaller, whose first has the same centre as before.
    pub(super) fn tags(&self, factor: f64) -> Vec<(u16, Tag)> {
        let is_point = self.geography.iter().any(|(_, tag)| {
            matches!(tag, Tag::Shorts(keys) if keys.chunks(4).any(|key| key == [RASTER_TYPE, 0, 1, POINT]))
        });
        let centre = if is_point { 0.0 } else { 0.5 };
        let mut tags = self.geography.clone();
        for (number, tag) in &mut tags {
            let Tag::Doubles(values) = tag else { continue };
            match *number {
                PIXEL_SCALE => values.iter_mut().take(2).for_each(|size| *size /= factor),
                TIE_POINTS => {
                    for position in values.chunks_exact_mut(6).flat_map(|point| &mut point[..2]) {
                        *position = factor * (*position - centre) + centre;
                    }
                }
                TRANSFORMATION => {
                    for row in values.chunks_exact_mut(4).take(3) {
                        row[3] += (row[0] + row[1]) * centre * (1.0 - factor.recip());
                        row[0] /= factor;
                        row[1] /= factor;
                    }
                }
                _ => {}
            }
        }
        if let Some((resolution, code)) = self.resolution {
            tags.extend(
                [0, 1].map(|axis| (RESOLUTIONS[axis], Tag::Fraction(factor * resolution[axis]))),
            );
            tags.push((RESOLUTION_UNIT, Tag::Shorts(vec![code])));
        }
        tags
    }

    /// ImageJ's description of a stack, which Fiji, napari and tifffile all read.
    pub(super) fn description(&self, slices: usize, channels: usize) -> (u16, Tag) {
        let images = slices * channels;
        let mut text = format!(
            "ImageJ=1.11a\nimages={images}\nchannels={channels}\nslices={slices}\nhyperstack=true\n"
        );
        if let Some(unit) = &self.unit {
            // ImageJ writes what is not ASCII as `\u00B5`.
            let escape = |letter: char| match letter {
                ' '..='~' => letter.to_string(),
                _ => format!("\\u{:04X}", u32::from(letter)),
            };
            text += &format!("unit={}\n", unit.chars().map(escape).collect::<String>());
        }
        if let Some(spacing) = self.spacing {
            text += &format!("spacing={spacing}\n");
        }
        (DESCRIPTION, Tag::Text(text))
    }
}
