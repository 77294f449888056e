//! The pixels of an image or a stack, and what all the decoders share.

use super::orientation::Orientation;
use crate::error::{ensure, error};
use crate::io::Array;
use crate::io::limits::{expanded_count, reserve};
use crate::io::request::Request;
use crate::{Error, Result};

/// One or more frames of equal size, each of one channel or several.
///
/// Values keep their stored units. A pixel that is fully transparent, and so not measured, is NaN.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    frames: usize,
    channels: usize,
    rows: usize,
    columns: usize,
    full_scale: Option<f64>,
    is_colour: bool,
    /// Indexed by frame, channel, row and column, the last fastest.
    values: Vec<f64>,
}

impl Image {
    /// The number of frames: 1 unless this is a stack.
    pub fn frames(&self) -> usize {
        self.frames
    }

    /// 1 for grey, 3 for red, green and blue, or the number of channels of a microscope's stack.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// Whether the channels are red, green and blue.
    pub fn is_colour(&self) -> bool {
        self.is_colour
    }

    /// The height in pixels.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The width in pixels.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One channel of one frame, row by row.
    ///
    /// # Panics
    ///
    /// If there is no such frame or channel.
    pub fn plane(&self, frame: usize, channel: usize) -> &[f64] {
        assert!(
            frame < self.frames && channel < self.channels,
            "no channel {channel} of frame {frame}"
        );
        let pixels = self.rows * self.columns;
        &self.values[(frame * self.channels + channel) * pixels..][..pixels]
    }

    /// The value of white: `2^bits − 1` for unsigned samples of up to 16 bits, so usually 255 or
    /// 65535. Floats, signed or wider integers and tables have none.
    pub fn full_scale(&self) -> Option<f64> {
        self.full_scale
    }

    pub(super) fn from_planes(
        [frames, channels]: [usize; 2],
        [rows, columns]: [usize; 2],
        full_scale: Option<f64>,
        values: Vec<f64>,
        is_colour: bool,
    ) -> Self {
        Self {
            frames,
            channels,
            rows,
            columns,
            full_scale,
            is_colour,
            values,
        }
    }

    pub(in crate::io) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    pub(in crate::io) fn into_grey_array(self) -> Result<Array> {
        let image = self.merge_equal_channels();
        if image.channels > 1 {
            return Err(error!(
                Shape,
                "this is a colour image, but one value a pixel is needed"
            )
            .advice(
                "Convert it to grey, or choose a channel by writing FILE:1, FILE:2 or FILE:3.",
            ));
        }
        let shape = match image.frames {
            1 => vec![image.rows, image.columns],
            frames => vec![frames, image.rows, image.columns],
        };
        Array::new(shape, image.values)
    }

    /// Builds one frame from `sample(row, column, index)`. A pixel has `samples` of them: grey,
    /// grey and alpha, RGB, or RGB and alpha.
    pub(super) fn from_samples(
        [rows, columns, samples]: [usize; 3],
        full_scale: Option<f64>,
        orientation: Orientation,
        sample: impl Fn(usize, usize, usize) -> f64,
    ) -> Result<Self> {
        let channels = if samples < 3 { 1 } else { 3 };
        let sides = orientation.sides([rows, columns]);
        let mut values = Vec::new();
        reserve(&mut values, expanded_count(&[rows, columns, channels])?)?;
        for channel in 0..channels {
            for i in 0..sides[0] {
                values.extend((0..sides[1]).map(|j| {
                    let [row, column] = orientation.source([rows, columns], [i, j]);
                    let transparent = samples > channels && sample(row, column, channels) == 0.0;
                    if transparent {
                        f64::NAN
                    } else {
                        sample(row, column, channel)
                    }
                }));
            }
        }
        Ok(Self::from_planes(
            [1, channels],
            sides,
            full_scale,
            values,
            channels == 3,
        ))
    }

    /// The one channel that the user named by its number, or else all.
    pub(super) fn chosen(self, request: &mut Request) -> Self {
        let is_channel = |number: &usize| (1..=self.channels).contains(number);
        match request.take_with(|name| name.parse().ok().filter(is_channel)) {
            Some(number) => self.only_channel(number - 1),
            None => self,
        }
    }

    fn only_channel(self, channel: usize) -> Self {
        let planes = (0..self.frames).flat_map(|frame| self.plane(frame, channel));
        Self {
            channels: 1,
            is_colour: false,
            values: planes.copied().collect(),
            ..self
        }
    }

    /// Makes the image grey if that loses nothing.
    pub(super) fn merge_equal_channels(self) -> Self {
        let bits = |frame, channel| {
            self.plane(frame, channel)
                .iter()
                .map(|value| value.to_bits())
        };
        let is_grey =
            |frame| (1..self.channels).all(|channel| bits(frame, channel).eq(bits(frame, 0)));
        if self.channels == 1 || !(0..self.frames).all(is_grey) {
            return self;
        }
        self.only_channel(0)
    }
}

/// Refuses a picture that its file is too short to hold, however well it is compressed.
pub(super) fn check_claim(values: usize, bytes: usize, most_per_byte: usize) -> Result<()> {
    ensure!(
        values / most_per_byte <= bytes,
        File,
        "the image claims {values} values, which {bytes} bytes cannot hold"
    );
    Ok(())
}

pub(super) fn undecodable(cause: impl std::fmt::Display) -> Error {
    error!(
        File,
        "cannot decode the image: {}",
        cause.to_string().trim()
    )
}

/// The value of white in unsigned samples of this depth.
pub(super) fn full_scale_of(bits: u8) -> f64 {
    2_f64.powi(bits.into()) - 1.0
}
