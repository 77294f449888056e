//! Grey or colour pictures, pixel for pixel.

use crate::{Error, ErrorKind, Result};
use png::{BitDepth, ColorType};

use super::raster::encode_png;

/// White between pictures that stand side by side.
const GUTTER: usize = 8;

/// Rows, columns and one or three channels, with 0 for black and 1 for white.
pub struct Picture {
    pub(super) shape: [usize; 3],
    values: Vec<f64>,
}

impl Picture {
    /// Values on a grid, from a function of each site.
    pub fn new(shape: [usize; 3], value: impl Fn([usize; 3]) -> f64) -> Self {
        Self {
            shape,
            values: crate::Field::from_fn(shape, value).into_vec(),
        }
    }

    /// They must have one shape.
    pub fn side_by_side(pictures: &[Self]) -> Self {
        let [rows, columns, channels] = pictures[0].shape;
        Self::new(
            [rows, (columns + GUTTER) * pictures.len() - GUTTER, channels],
            |[row, column, channel]| {
                let picture = &pictures[column / (columns + GUTTER)];
                let column = column % (columns + GUTTER);
                if column < columns {
                    picture.values[(row * columns + column) * channels + channel]
                } else {
                    1.0
                }
            },
        )
    }

    /// Eight bits of grey as the indices of a palette, in which these codes go from black to white.
    pub fn indexed_png(&self, codes: &[f64]) -> Result<Vec<u8>> {
        let mut palette = [u8::MAX; 3 * 256];
        for (rank, &code) in codes.iter().enumerate() {
            palette[3 * code as usize..][..3].fill((255 * rank / (codes.len() - 1).max(1)) as u8);
        }
        let bytes: Vec<u8> = self
            .values
            .iter()
            .map(|value| (value * 255.0).round() as u8)
            .collect();
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.shape[1] as u32, self.shape[0] as u32);
        encoder.set_color(ColorType::Indexed);
        encoder.set_palette(&palette[..]);
        let (keyword, text) = crate::io::PNG_CODES;
        let written = encoder.add_text_chunk(keyword.into(), text.into());
        written
            .and_then(|()| encoder.write_header()?.write_image_data(&bytes))
            .map_err(unwritable)?;
        Ok(file)
    }

    /// With 16 bits a sample if `deep`, and otherwise 8.
    pub fn png(&self, deep: bool) -> Result<Vec<u8>> {
        let (depth, bytes): (_, Vec<u8>) = match deep {
            true => (
                BitDepth::Sixteen,
                self.values
                    .iter()
                    .flat_map(|value| ((value * 65535.0).round() as u16).to_be_bytes())
                    .collect(),
            ),
            false => (
                BitDepth::Eight,
                self.values
                    .iter()
                    .map(|value| (value * 255.0).round() as u8)
                    .collect(),
            ),
        };
        let kind = if self.shape[2] == 3 {
            ColorType::Rgb
        } else {
            ColorType::Grayscale
        };
        encode_png(&bytes, [self.shape[0], self.shape[1]], kind, depth).map_err(unwritable)
    }
}

fn unwritable(cause: png::EncodingError) -> Error {
    Error::new(ErrorKind::File, format!("cannot make a PNG: {cause}"))
}
