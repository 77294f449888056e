//! The arrays and tables that an imaging run writes.

use super::input::Input;
use crate::field::shape;
use crate::imaging::{Alignment, Scene};
use crate::io::header::Header;
use crate::io::{write_atomically, write_fits, write_npy, write_stack};
use crate::run::lifecycle::Run;
use crate::{Field, Real, Result};

/// The planes if there are several, rows and columns, and then the channels if there are several.
pub fn array_shape([planes, rows, columns]: [usize; 3], channels: usize) -> Vec<usize> {
    let several = |count: usize| (count > 1).then_some(count);
    several(planes)
        .into_iter()
        .chain([rows, columns])
        .chain(several(channels))
        .collect()
}

pub fn write<T: Real>(
    input: &Input,
    scenes: &[Scene],
    first_chain: usize,
    run: &mut Run,
) -> Result<()> {
    let all = |field: fn(&Scene) -> &Field<f64, 3>| scenes.iter().map(field).collect::<Vec<_>>();
    write_interleaved::<T>("residuals.npy", &all(|scene| &scene.residuals), run)?;
    for (name, fields) in [
        ("mean", all(|scene| &scene.mean)),
        ("sd", all(|scene| &scene.sd)),
    ] {
        write_interleaved::<T>(&format!("{name}.npy"), &fields, run)?;
        write_like_input(name, &fields, input, run)?;
    }
    write_atomically(
        run.path("chains.csv")?,
        chains_csv(scenes, first_chain).as_bytes(),
    )?;
    if let Some(shifts) = estimated_shifts(input, scenes) {
        let rows = shifts
            .iter()
            .map(|[row, column]| format!("{row:?},{column:?}\n"));
        write_atomically(run.path("shifts.csv")?, rows.collect::<String>().as_bytes())?;
    }
    if input.is_superres {
        write_atomically(run.path("frames.csv")?, frames_csv(scenes).as_bytes())?;
    }
    Ok(())
}

pub fn estimated_shifts(input: &Input, scenes: &[Scene]) -> Option<Vec<[f64; 2]>> {
    let shifts = scenes[0].alignments.iter().map(|frame| frame.shift);
    (input.is_superres && input.settings.shifts.is_none()).then(|| shifts.collect())
}

fn write_interleaved<T: Real>(name: &str, fields: &[&Field<f64, 3>], run: &mut Run) -> Result<()> {
    let shape = array_shape(fields[0].shape(), fields.len());
    let mut values = Vec::with_capacity(shape::len(&shape));
    for pixel in 0..fields[0].as_slice().len() {
        values.extend(fields.iter().map(|field| T::of(field.as_slice()[pixel])));
    }
    write_npy(run.path(name)?, &shape, &values)
}

/// As TIFF or FITS, if the input was.
fn write_like_input(
    name: &str,
    fields: &[&Field<f64, 3>],
    input: &Input,
    run: &mut Run,
) -> Result<()> {
    let [planes, rows, columns] = fields[0].shape();
    let factor = input.settings.factor;
    match &input.header {
        Header::Tiff(placement) => write_stack(
            &run.path(&format!("{name}.tif"))?,
            [planes, fields.len(), rows, columns],
            (size_of::<f32>(), input.observations.is_colour),
            (placement, factor),
            &|[plane, channel, row, column]| fields[channel][[plane, row, column]],
        ),
        Header::Fits(cards) => {
            let mut shape = array_shape([planes, rows, columns], 1);
            shape.splice(0..0, (fields.len() > 1).then_some(fields.len()));
            let values = fields.iter().copied().flatten().copied();
            write_fits(
                &run.path(&format!("{name}.fits"))?,
                &shape,
                (cards, factor),
                values,
            )
        }
        _ => Ok(()),
    }
}

/// A line for each frame of each channel.
fn frames_csv(scenes: &[Scene]) -> String {
    let mut text = String::from("frame,channel,r,c,degrees,gain,offset\n");
    for (channel, scene) in scenes.iter().enumerate() {
        for (frame, alignment) in scene.alignments.iter().enumerate() {
            let Alignment {
                shift: [r, c],
                angle,
                gain,
                offset,
            } = alignment;
            text += &format!(
                "{frame},{channel},{r},{c},{},{gain},{offset}\n",
                angle.to_degrees()
            );
        }
    }
    text
}

/// A line for each sweep of each chain.
fn chains_csv(scenes: &[Scene], first_chain: usize) -> String {
    let has_channels = scenes.len() > 1;
    let mut text = String::new();
    for (channel, scene) in scenes.iter().enumerate() {
        let Some(posterior) = &scene.posterior else {
            continue;
        };
        if text.is_empty() {
            text = format!("chain,sweep,kept,{}", posterior.names().join(","));
            text += if has_channels { ",channel\n" } else { "\n" };
        }
        for chain in 0..posterior.chains() {
            for sweep in 0..posterior.sweeps() {
                let kept = u8::from(sweep >= posterior.burn_in());
                text += &format!("{},{sweep},{kept}", first_chain + chain);
                for index in 0..posterior.names().len() {
                    text += &format!(",{}", posterior.trace(chain, index)[sweep]);
                }
                if has_channels {
                    text += &format!(",{channel}");
                }
                text.push('\n');
            }
        }
    }
    text
}
