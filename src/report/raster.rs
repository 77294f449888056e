//! From values to colours to a PNG.

use base64::prelude::{BASE64_STANDARD, Engine};
use colorous::Color;
use png::{BitDepth, ColorType};

use super::axis::Span;

/// The colours of a heatmap. Each can be read with any common colour blindness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Palette {
    /// Black to white, for images.
    Grey,
    /// Purple to yellow, for magnitudes.
    #[default]
    Viridis,
    /// Blue to red. White is zero if the range spans it, and otherwise the middle.
    Diverging,
}

/// A palette laid over a span of values.
pub struct Colours {
    span: Span,
    levels: [Color; 256],
    /// The colour of NaN, which the palette does not contain.
    pub missing: Color,
}

impl Colours {
    pub fn new(palette: Palette, mut span: Span) -> Self {
        if palette == Palette::Diverging && span.lo < 0.0 && span.hi > 0.0 {
            span.hi = span.hi.max(-span.lo);
            span.lo = -span.hi;
        }
        let rgb = |[r, g, b]: [u8; 3]| Color { r, g, b };
        let levels = std::array::from_fn(|level| match palette {
            Palette::Grey => rgb([level as u8; 3]),
            Palette::Viridis => colorous::VIRIDIS.eval_rational(level, 256),
            Palette::Diverging => colorous::RED_BLUE.eval_rational(255 - level, 256),
        });
        let missing = rgb(match palette {
            Palette::Grey => [230, 159, 0],
            Palette::Viridis => [217; 3],
            Palette::Diverging => [110; 3],
        });
        Self {
            span,
            levels,
            missing,
        }
    }

    /// A value beyond the span takes the colour of the nearer end.
    pub fn of(&self, value: f64) -> Color {
        if value.is_nan() {
            return self.missing;
        }
        self.levels[usize::from((self.span.fraction(value) * 255.0).round() as u8)]
    }

    /// Row-major values as a PNG in base 64. They must fill at least one row, and whole rows.
    pub fn png(&self, values: &[f64], columns: usize) -> String {
        let pixels = values.iter().map(|&value| self.of(value));
        let (bytes, kind): (Vec<u8>, _) = if pixels.clone().all(|c| c.r == c.g && c.g == c.b) {
            (pixels.map(|c| c.r).collect(), ColorType::Grayscale)
        } else {
            let channels = pixels.flat_map(|c| c.into_array());
            (channels.collect(), ColorType::Rgb)
        };
        encode_png(
            &bytes,
            [values.len() / columns, columns],
            kind,
            BitDepth::Eight,
        )
        .map(|png| BASE64_STANDARD.encode(png))
        .unwrap_or_default()
    }
}

pub(super) fn encode_png(
    bytes: &[u8],
    [rows, columns]: [usize; 2],
    kind: ColorType,
    depth: BitDepth,
) -> Result<Vec<u8>, png::EncodingError> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, columns as u32, rows as u32);
    encoder.set_color(kind);
    encoder.set_depth(depth);
    // Pictures here repeat few colours, and a filter would hide that from the compressor.
    encoder.set_filter(png::Filter::NoFilter);
    encoder.write_header()?.write_image_data(bytes)?;
    Ok(file)
}

#[cfg(test)]
mod tests {
    use super::super::axis::Scale;
    use super::*;

    #[test]
    fn nan_has_a_colour_of_its_own() {
        for palette in [Palette::Grey, Palette::Viridis, Palette::Diverging] {
            let colours = Colours::new(palette, Span::new(Scale::Linear, (0.0, 1.0)));
            let missing = colours.of(f64::NAN).into_array();
            assert!(colours.levels.iter().all(|c| c.into_array() != missing));
        }
    }

    #[test]
    fn zero_is_white_on_a_lopsided_diverging_scale() {
        let colours = Colours::new(Palette::Diverging, Span::new(Scale::Linear, (-1.0, 9.0)));
        assert!(colours.of(0.0).into_array().iter().all(|&c| c > 230));
        assert!(colours.of(9.0).r > colours.of(9.0).b);
    }
}
