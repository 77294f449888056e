//! The planes of a TIFF file, as an array with tifffile's axes or as frames and channels.

use crate::Result;
use crate::error::ensure;
use crate::field::shape;
use crate::io::Array;
use crate::io::content::Content;
use crate::io::image::Image;
use crate::io::image::orientation::Orientation;
use crate::io::limits::{filled, reserve};
use crate::io::request::{Expected, Request};

pub struct Stack {
    /// The letters and lengths of the axes along which the pages run.
    pub axes: Vec<(char, usize)>,
    /// The bands or colours of a page.
    pub samples: usize,
    pub sides: [usize; 2],
    pub is_colour: bool,
    /// Whether the samples are known to be frames.
    pub has_frames: bool,
    pub has_palette: bool,
    /// Whether tifffile puts the samples before the rows, and not after the columns.
    pub is_planar: bool,
    pub full_scale: Option<f64>,
    /// Indexed by page, sample, row and column.
    pub values: Vec<f64>,
}

impl Stack {
    fn pixels(&self) -> usize {
        self.sides[0] * self.sides[1]
    }

    pub fn upright(mut self, orientation: Orientation) -> Result<Self> {
        if orientation.is_upright() {
            return Ok(self);
        }
        let stored = self.sides;
        self.sides = orientation.sides(stored);
        let mut turned = filled(self.pixels(), 0.0)?;
        for plane in self.values.chunks_exact_mut(turned.len()) {
            for (at, value) in turned.iter_mut().enumerate() {
                let [row, column] =
                    orientation.source(stored, [at / self.sides[1], at % self.sides[1]]);
                *value = plane[row * stored[1] + column];
            }
            plane.copy_from_slice(&turned);
        }
        Ok(self)
    }

    pub fn into_content(mut self, request: &mut Request) -> Result<Content> {
        if self.samples > 1 {
            self.axes.push(('S', self.samples));
        }
        self.select(request)?;
        let lengths: Vec<usize> = self.axes.iter().map(|axis| axis.1).collect();
        let by_planes = [&lengths[..], &self.sides].concat();
        let by_pixels = match lengths.split_last() {
            Some((&samples, pages)) if self.has_samples() => {
                [pages, &self.sides, &[samples]].concat()
            }
            _ => by_planes.clone(),
        };
        let flat = [shape::len(&lengths), self.sides[0], self.sides[1]];
        let fits = |shape: &[usize]| request.expected.is_met_by(shape);
        if request.expected.is_image() || (self.is_colour && !fits(&by_planes) && !fits(&by_pixels))
        {
            return self.into_image(request).map(Content::Picture);
        }
        // GDAL puts bands first however they are stored, so that order serves if only it fits.
        let array = if fits(&by_pixels) && (!self.is_planar || !fits(&by_planes)) {
            self.interleaved(by_pixels)?
        } else if fits(&by_planes) || (self.is_planar && !fits(&flat)) {
            Array::new(by_planes, self.values)?
        } else if fits(&flat) {
            Array::new(flat.to_vec(), self.values)?
        } else {
            self.interleaved(by_pixels)?
        };
        Ok(array.into())
    }

    fn has_samples(&self) -> bool {
        self.axes.last().is_some_and(|axis| axis.0 == 'S') && self.samples > 1
    }

    /// Applies `:c=2`, `:z=5` and `:t=1`. A bare number picks along the innermost axis.
    fn select(&mut self, request: &mut Request) -> Result<()> {
        let mut bare = request.take_with(|name| name.parse::<usize>().ok());
        for at in (0..self.axes.len()).rev() {
            let (letter, length) = self.axes[at];
            let Some(number) = request
                .take_value(&letter.to_string())
                .or_else(|| bare.take())
            else {
                continue;
            };
            ensure!(
                (1..=length).contains(&number),
                File,
                "there is no band, channel or plane {number} among 1 to {length}"
            );
            let inner = self.axes[at + 1..]
                .iter()
                .map(|axis| axis.1)
                .product::<usize>()
                * self.pixels();
            let mut runs = 0..;
            self.values.retain(|_| {
                runs.next()
                    .is_some_and(|index| index / inner % length + 1 == number)
            });
            self.axes.remove(at);
            self.is_colour &= letter != 'S';
        }
        ensure!(
            bare.is_none_or(|number| number == 1),
            File,
            "there is only one band"
        );
        Ok(())
    }

    fn interleaved(self, shape: Vec<usize>) -> Result<Array> {
        if !self.has_samples() {
            return Array::new(shape, self.values);
        }
        let pixels = self.pixels();
        let mut values = Vec::new();
        reserve(&mut values, self.values.len())?;
        for page in self.values.chunks_exact(self.samples * pixels) {
            for pixel in 0..pixels {
                values.extend(page[pixel..].iter().step_by(pixels));
            }
        }
        Array::new(shape, values)
    }

    fn into_image(self, request: &mut Request) -> Result<Image> {
        let is_channel = self.channel_axes(request);
        let (channel_axes, frame_axes): (Vec<usize>, Vec<usize>) =
            (0..self.axes.len()).partition(|&at| is_channel[at]);
        let lengths: Vec<usize> = self.axes.iter().map(|axis| axis.1).collect();
        let count = |axes: &[usize]| axes.iter().map(|&at| lengths[at]).product::<usize>();
        let planes = [count(&frame_axes), count(&channel_axes)];
        if let [first, second, ..] = frame_axes[..]
            && !request.take("stack")
        {
            let [(a, m), (b, n)] = [self.axes[first], self.axes[second]];
            request.warn(format_args!(
                "its axes {a} ({m}) and {b} ({n}) were joined into one run of frames. Add `:stack` to \
                 the file's name to confirm that, or choose a part, as `:{}=1` does.",
                a.to_ascii_lowercase()
            ));
        }
        let pixels = self.pixels();
        let order = [frame_axes, channel_axes].concat();
        let mut values = self.values;
        if !order.is_sorted() {
            let strides = shape::strides(&lengths);
            let mut sorted = Vec::new();
            reserve(&mut sorted, values.len())?;
            shape::for_each(
                &order.iter().map(|&at| lengths[at]).collect::<Vec<_>>(),
                |place| {
                    let plane: usize = place
                        .iter()
                        .zip(&order)
                        .map(|(index, &at)| index * strides[at])
                        .sum();
                    sorted.extend_from_slice(&values[plane * pixels..][..pixels]);
                },
            );
            values = sorted;
        }
        let image = Image::from_planes(
            planes,
            self.sides,
            self.full_scale,
            values,
            self.is_colour && planes[1] == 3,
        );
        Ok(if self.has_palette {
            image.merge_equal_channels()
        } else {
            image
        })
    }

    /// Which axes run over channels. If there is no other, what the caller needs decides, since
    /// tifffile calls any ImageJ stack's only axis channels, and GDAL's bands may be dates.
    fn channel_axes(&self, request: &mut Request) -> Vec<bool> {
        let wanted = request
            .take_either("channels", "frames")
            .or(self.has_frames.then_some(false));
        let is_channel = |letter| matches!(letter, 'C' | 'S');
        match self.axes[..] {
            [_] if self.is_colour => vec![true],
            [(letter, length)] => {
                if wanted.is_none() && is_channel(letter) && request.expected == Expected::Image {
                    request.warn(format_args!(
                        "its {length} channels or bands were read as the frames of a stack. Add \
                         `:frames` or `:channels` to the file's name to say which they are."
                    ));
                }
                vec![wanted.unwrap_or(is_channel(letter) && request.expected == Expected::Frame)]
            }
            _ => {
                let is_kept = |letter| wanted != Some(false) || (letter == 'S' && self.is_colour);
                self.axes
                    .iter()
                    .map(|axis| is_channel(axis.0) && is_kept(axis.0))
                    .collect()
            }
        }
    }
}
