//! TIFF: one page or a stack, of any number of bands.
//!
//! [`directory`] finds the pages and their tags, and [`axes`] how they are arranged. [`page`] reads
//! the stored samples, [`meaning`] turns them into measurements, and [`stack`] gives them the form
//! that the caller wants.

mod axes;
mod compression;
pub(in crate::io) mod directory;
mod meaning;
mod page;
mod placement;
mod stack;

use self::axes::Axes;
use self::directory::{self as tag, Directory, damaged};
use self::meaning::Meaning;
use self::page::Form;
use self::stack::Stack;
use super::orientation::Orientation;
use crate::Result;
use crate::error::{ensure, error};
use crate::io::content::Content;
use crate::io::header::Header;
use crate::io::limits::{expanded_count, reserve};
use crate::io::request::{Expected, Request};

// The flags of a page that is no frame.
const REDUCED: u64 = 1;
const MASK: u64 = 4;

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Content> {
    let all = Directory::all(bytes)?;
    let flags = |page: &Directory| page.integer(tag::SUBFILE_TYPE).unwrap_or(0) & (REDUCED | MASK);
    let mut pages: Vec<Directory> = all
        .iter()
        .filter(|page| flags(page) == 0)
        .copied()
        .collect();
    let mut description = all[0].text(tag::DESCRIPTION);
    if let Some(number) = request.take_value::<usize>("page") {
        ensure!(
            (1..=pages.len()).contains(&number),
            File,
            "the pages are 1 to {}",
            pages.len()
        );
        pages = vec![pages[number - 1]];
        description.clear();
    } else if pages.is_empty() {
        pages.push(all[0]);
    }
    let form = Form::of(&pages[0])?;
    let axes = Axes::of(
        &description,
        pages.len(),
        form.rows * form.columns * form.samples,
        request,
    );
    if let Some(of_planes) = &axes.pages {
        pages = of_planes.iter().map(|&page| pages[page]).collect();
    }
    let first = pages[0];
    request.header = Header::Tiff(placement::placement(&all[0]));
    let form = Form::of(&first)?;
    if axes.is_truncated && axes.planes() > 1 {
        let is_plain =
            first.integer(tag::COMPRESSION).unwrap_or(compression::NONE) == compression::NONE;
        if !is_plain || axes.planes().saturating_mul(form.plain_bytes()) > bytes.len() {
            return Err(damaged());
        }
    }
    let count = expanded_count(&[axes.planes(), form.samples, form.rows, form.columns])?;

    let mut meaning = Meaning::of(form, &first, request);
    let orientation = Orientation::new(first.integer(tag::ORIENTATION), request);
    let mask = all
        .iter()
        .find(|page| flags(page) == MASK && pages.len() == 1);
    let mask = mask.map(|mask| read_mask(mask, &form)).transpose()?;
    let mut is_colour = form.is_rgb() && form.samples <= 3 + usize::from(meaning.has_alpha);
    let mut has_frames = false;
    let mut values = Vec::new();
    for plane in 0..axes.planes() {
        let (page, shift) = match pages.get(plane) {
            Some(page) => (page, 0),
            None => (&first, plane * form.plain_bytes()),
        };
        if Form::of(page)? != form {
            return Err(error!(
                Shape,
                "page {} differs from the first in size, colour or depth",
                plane + 1
            )
            .advice("Choose one by writing FILE:page=NUMBER."));
        }
        let stored = form.read(page, shift as u64, meaning.absent())?;
        if plane == 0
            && is_colour
            && are_frames(&form, &stored, &description, axes.planes(), request)
        {
            is_colour = false;
            has_frames = true;
            meaning.has_alpha = false;
        }
        let measured = meaning.apply(stored, page, mask.as_deref())?;
        if axes.planes() == 1 {
            values = measured;
        } else {
            // Only now has the file shown that it holds a whole page.
            let room = if plane == 0 && first.file.len() >= count {
                count
            } else {
                measured.len()
            };
            reserve(&mut values, room)?;
            values.extend(measured);
        }
    }
    let stack = Stack {
        axes: axes.list,
        samples: meaning.planes(),
        sides: [form.rows, form.columns],
        is_colour: is_colour || meaning.looks_up_colours,
        has_frames,
        has_palette: meaning.looks_up_colours,
        is_planar: form.is_planar,
        full_scale: meaning.full_scale,
        values,
    };
    stack.upright(orientation)?.into_content(request)
}

fn read_mask(mask: &Directory, of_image: &Form) -> Result<Vec<f64>> {
    let form = Form::of(mask)?;
    if [form.rows, form.columns] != [of_image.rows, of_image.columns] {
        return Err(damaged());
    }
    form.read(mask, 0, 0.0)
}

/// Whether the planes of a colour page are really frames. tifffile saves any array whose first axis
/// has three or four entries as colour, unless it is told not to.
fn are_frames(
    form: &Form,
    stored: &[f64],
    description: &str,
    pages: usize,
    request: &mut Request,
) -> bool {
    if let Some(wanted) = request.take_either("frames", "colour") {
        return wanted;
    }
    if !form.is_planar || axes::array_shape(description).is_none() {
        return false;
    }
    // Real alpha is opaque somewhere.
    let alpha = &stored[3 * form.rows * form.columns..];
    let is_fourth_frame = !alpha.is_empty() && !alpha.contains(&form.full_scale().unwrap_or(1.0));
    let is_wanted = request
        .expected
        .is_met_by(&[pages * form.samples, form.rows, form.columns]);
    if !is_fourth_frame
        && !is_wanted
        && matches!(request.expected, Expected::Frames | Expected::Image)
    {
        request.warn(format_args!(
            "it was read as colour, but tifffile also saves {} grey frames in this way. Add \
             `:colour` or `:frames` to the file's name to say which.",
            form.samples
        ));
    }
    is_fourth_frame || is_wanted
}
