//! The pixels of an image or a stack, and what all the decoders share.

use crate::error::{ensure, error};
use crate::io::Array;
use crate::io::limits::{expanded_count, reserve};
use crate::{Error, Result};

/// One or more frames of equal size, grey or colour.
///
/// Values keep their stored units. A pixel that is fully transparent, and so not measured, is NaN.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    frames: usize,
    channels: usize,
    rows: usize,
    columns: usize,
    full_scale: Option<f64>,
    /// Indexed by frame, channel, row and column, the last fastest.
    values: Vec<f64>,
}

impl Image {
    /// The number of frames: 1 unless this is a stack.
    pub fn frames(&self) -> usize {
        self.frames
    }

    /// 1 for grey, or 3 for red, green and blue.
    pub fn channels(&self) -> usize {
        self.channels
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

    pub(in crate::io) fn from_array(array: Array, full_scale: Option<f64>) -> Result<Self> {
        let (frames, rows, columns, channels) = match *array.shape() {
            [columns] => (1, 1, columns, 1),
            [rows, columns] => (1, rows, columns, 1),
            [rows, columns, 3] => (1, rows, columns, 3),
            [frames, rows, columns] => (frames, rows, columns, 1),
            [frames, rows, columns, 3] => (frames, rows, columns, 3),
            ref shape => {
                return Err(
                    error!(Shape, "an array of shape {shape:?} is not an image").advice(
                        "Use (rows, columns), with frames before them or 3 colours after them.",
                    ),
                );
            }
        };
        let mut values = array.into_values();
        if channels > 1 {
            // The array has its channels last, and an image has each as a plane of its own.
            let mut planes = Vec::with_capacity(values.len());
            for frame in values.chunks(rows * columns * channels) {
                for channel in 0..channels {
                    planes.extend(frame[channel..].iter().step_by(channels));
                }
            }
            values = planes;
        }
        Ok(Self {
            frames,
            channels,
            rows,
            columns,
            full_scale,
            values,
        })
    }

    pub(in crate::io) fn into_grey_array(self) -> Result<Array> {
        let image = self.merge_equal_channels();
        if image.channels > 1 {
            return Err(error!(
                Shape,
                "this is a colour image, but one value a pixel is needed"
            )
            .advice("Convert it to grey, or save one channel."));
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
        sample: impl Fn(usize, usize, usize) -> f64,
    ) -> Result<Self> {
        let channels = if samples < 3 { 1 } else { 3 };
        let mut values = Vec::new();
        reserve(&mut values, expanded_count(&[rows, columns, channels])?)?;
        for channel in 0..channels {
            for row in 0..rows {
                values.extend((0..columns).map(|column| {
                    let transparent = samples > channels && sample(row, column, channels) == 0.0;
                    if transparent {
                        f64::NAN
                    } else {
                        sample(row, column, channel)
                    }
                }));
            }
        }
        Ok(Self {
            frames: 1,
            channels,
            rows,
            columns,
            full_scale,
            values,
        })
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
        let values = (0..self.frames)
            .flat_map(|frame| self.plane(frame, 0))
            .copied()
            .collect();
        Self {
            channels: 1,
            values,
            ..self
        }
    }

    pub(super) fn push_frame(&mut self, frame: Self) -> Result<()> {
        let form = |image: &Self| (image.rows, image.columns, image.channels, image.full_scale);
        ensure!(
            form(self) == form(&frame),
            Shape,
            "page {} differs from the first in size, colour or depth",
            self.frames + 1
        );
        self.frames += 1;
        expanded_count(&[self.frames, self.rows, self.columns, self.channels])?;
        reserve(&mut self.values, frame.values.len())?;
        self.values.extend(frame.values);
        Ok(())
    }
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
