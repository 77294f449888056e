//! Which axes of an array are frames and colours.

use super::pixels::Image;
use crate::Result;
use crate::error::error;
use crate::io::Array;
use crate::io::limits::filled;
use crate::io::request::{Expected, Request};

/// What the last of three or four axes runs over.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    Columns,
    Colours,
    Channels,
    Frames,
}

pub(in crate::io) fn from_array(
    array: Array,
    full_scale: Option<f64>,
    request: &mut Request,
) -> Result<Image> {
    let mut shape = array.shape();
    while let [1, rest @ ..] = shape
        && rest.len() >= 3
    {
        shape = rest;
    }
    let last = last_axis(shape, request);
    let (frames, rows, columns, samples) = match (shape, last) {
        (&[columns], _) => (1, 1, columns, 1),
        (&[rows, columns], _) => (1, rows, columns, 1),
        (&[frames, rows, columns], Last::Columns) => (frames, rows, columns, 1),
        (&[rows, columns, samples], _) => (1, rows, columns, samples),
        (&[frames, rows, columns, samples], Last::Colours | Last::Channels) => {
            (frames, rows, columns, samples)
        }
        _ => {
            return Err(error!(Shape, "an array of shape {shape:?} is not an image")
                .advice("Use (rows, columns), with frames before them or 3 colours after them."));
        }
    };
    let pixels = rows * columns;
    let channels = if last == Last::Colours { 3 } else { samples };
    let mut values = array.into_values();
    if samples > 1 {
        // The array has its samples last, and an image has each as a plane of its own.
        let mut planes = filled(frames * channels * pixels, 0.0)?;
        for (at, value) in planes.iter_mut().enumerate() {
            let (plane, pixel) = (at / pixels, at % pixels);
            let stored = &values[(plane / channels * pixels + pixel) * samples..];
            let is_transparent = samples > channels && stored[channels] == 0.0;
            *value = if is_transparent {
                f64::NAN
            } else {
                stored[plane % channels]
            };
        }
        values = planes;
    }
    let planes = match last {
        Last::Frames => [channels, 1],
        Last::Columns if request.take("channels") => [1, frames],
        _ => [frames, channels],
    };
    Ok(Image::from_planes(
        planes,
        [rows, columns],
        full_scale,
        values,
        last == Last::Colours,
    ))
}

fn last_axis(shape: &[usize], request: &mut Request) -> Last {
    let [.., _, side, last] = *shape else {
        return Last::Columns;
    };
    if request.take("frames") {
        Last::Columns
    } else if request.take("frames-last") {
        Last::Frames
    } else if request.take("channels-last") {
        Last::Channels
    } else if (matches!(last, 3 | 4) && request.take("colour"))
        || last == 3
        || (last, shape.len()) == (4, 4)
    {
        Last::Colours
    } else {
        // Few pictures are this much taller than wide, and MATLAB stacks frames along the last axis.
        let is_narrow = shape.len() == 3 && last > 1 && 4 * last <= side.min(shape[0]);
        if is_narrow && (last == 4 || request.expected != Expected::Image) {
            request.warn(format_args!(
                "the shape {shape:?} was read as {} frames of {last} columns. Add `:frames` to the \
                 file's name to confirm that, `:colour` if the last axis is red, green, blue and \
                 alpha, or else `:frames-last` or `:channels-last`.",
                shape[0]
            ));
        }
        Last::Columns
    }
}
