//! The tags that give a TIFF file's pixels their size and their place on a map.

#![cfg_attr(not(feature = "run"), allow(dead_code))]

use super::image::tiff::axes::{attribute, elements};
use super::image::tiff::directory::{DESCRIPTION, Directory, PIXEL_SCALE};
use super::tiff_writer::Tag;

const RESOLUTIONS: [u16; 2] = [282, 283];
const RESOLUTION_UNIT: u16 = 296;
const TIE_POINTS: u16 = 33922;
const TRANSFORMATION: u16 = 34264;
const GEO_KEYS: u16 = 34735;
const GEO_NUMBERS: u16 = 34736;
const GEO_TEXT: u16 = 34737;

/// The key that says whether a pixel is an area or a point, and its value for a point.
const RASTER_TYPE: u16 = 1025;
const POINT: u16 = 2;

#[derive(Clone, Debug, Default)]
pub(crate) struct Placement {
    /// Pixels to a unit, across and down, and TIFF's code for the unit.
    resolution: Option<([f64; 2], u16)>,
    /// A microscope's unit, and the distance between its planes.
    unit: Option<String>,
    spacing: Option<f64>,
    geography: Vec<(u16, Tag)>,
}

impl Placement {
    pub(super) fn of(page: &Directory) -> Self {
        let fraction = |tag: u16| {
            let both = page.integer(tag)?;
            let (high, low) = ((both >> 32) as f64, f64::from(both as u32));
            Some(if page.is_big_endian() {
                high / low
            } else {
                low / high
            })
            .filter(|value| value.is_normal())
        };
        let code = page.integer(RESOLUTION_UNIT).map_or(2, |code| code as u16);
        let mut placement = Self {
            resolution: fraction(RESOLUTIONS[0])
                .zip(fraction(RESOLUTIONS[1]))
                .map(|pair| (pair.into(), code)),
            ..Self::default()
        };
        let description = page.text(DESCRIPTION);
        if let Some(pixels) = elements(&description, "Pixels").next() {
            let size = |axis: char| {
                attribute(pixels, &format!("PhysicalSize{axis}"))?
                    .parse::<f64>()
                    .ok()
            };
            if let (Some(x), Some(y)) = (size('X'), size('Y')) {
                placement.resolution = Some(([x.recip(), y.recip()], 1));
                let unit = attribute(pixels, "PhysicalSizeXUnit").unwrap_or("µm");
                placement.unit = Some(unit.replace("&#181;", "µ"));
                placement.spacing = size('Z');
            }
        } else if description.starts_with("ImageJ=") {
            let value = |key: &str| description.lines().find_map(|line| line.strip_prefix(key));
            placement.unit = value("unit=").map(String::from);
            placement.spacing = value("spacing=").and_then(|value| value.parse().ok());
        }
        for tag in [
            PIXEL_SCALE,
            TIE_POINTS,
            TRANSFORMATION,
            GEO_KEYS,
            GEO_NUMBERS,
            GEO_TEXT,
        ] {
            placement
                .geography
                .extend(page.integers(tag).map(|values| match tag {
                    GEO_KEYS => (
                        tag,
                        Tag::Shorts(values.iter().map(|value| value as u16).collect()),
                    ),
                    GEO_TEXT => (tag, Tag::Text(page.text(tag))),
                    _ => (
                        tag,
                        Tag::Doubles(values.iter().map(f64::from_bits).collect()),
                    ),
                }));
        }
        placement
    }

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
