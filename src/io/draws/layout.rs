//! Which axes of an array count the chains, the draws and the sites.

use crate::error::error;
use crate::field::shape;
use crate::{Error, Result};

pub struct Layout {
    pub chains: usize,
    /// The draws in each chain.
    pub length: usize,
    /// The axes of one draw, as the array has them.
    pub draw_shape: Vec<usize>,
    /// Whether the last axis counts the draws. Otherwise the first axes do.
    pub draws_last: bool,
}

impl Layout {
    /// Takes the first that fits of (draws, …grid), one draw, (…grid, draws) and, for a chain,
    /// (chains, draws, …grid). The grid may be flattened in any of them.
    pub fn find(
        stored: &[usize],
        grid: &[usize],
        chain: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let axes = stored.len();
        let sites = shape::len(grid);
        let is_draw = |axes: &[usize]| shape::agree(axes, grid);
        let by_row = (axes > 1 || (axes == 1 && sites == 1)) && is_draw(&stored[1..]);
        let by_column = axes > 1 && is_draw(&stored[..axes - 1]);
        let by_chain = axes > 2 && is_draw(&stored[2..]);

        let one_chain = |length: usize, draw_shape: &[usize], draws_last: bool| Self {
            chains: 1,
            length,
            draw_shape: draw_shape.to_vec(),
            draws_last,
        };
        let layout = if by_row {
            one_chain(stored[0], &stored[1..], false)
        } else if is_draw(stored) {
            one_chain(1, stored, false)
        } else if by_column {
            one_chain(stored[axes - 1], &stored[..axes - 1], true)
        } else if by_chain && chain {
            Self {
                chains: stored[0],
                ..one_chain(stored[1], &stored[2..], false)
            }
        } else {
            return Err(misfit(stored, grid, chain, by_chain));
        };

        if by_row && by_column && sites > 1 {
            warnings.push(
                "the draws could be stored either way round; the first axis is taken to count them"
                    .into(),
            );
        }
        if chain && by_chain && layout.draws_last {
            warnings.push(format!(
                "the shape {} is taken as one chain along the last axis; if it is (chains, draws, \
                 …), save each chain in a file of its own",
                shape::text(stored)
            ));
        }
        // R's packages put the draws before the chains.
        if layout.chains > layout.length {
            warnings.push(format!(
                "the shape {} is taken as {} chains of {} draws; if the first axis counts the \
                 draws, swap the first two",
                shape::text(stored),
                layout.chains,
                layout.length
            ));
        }
        Ok(layout)
    }
}

fn misfit(stored: &[usize], grid: &[usize], chain: bool, fits_chains: bool) -> Error {
    let wanted = |counts: &str| {
        let mut text = format!("{counts}×{}", shape::text(grid));
        if grid.len() > 1 {
            text += &format!(" or {counts}×{}", shape::len(grid));
        }
        text
    };
    let error = error!(
        Shape,
        "the shape is {}, but K draws need {}",
        shape::text(stored),
        wanted("K")
    );
    if fits_chains {
        error.advice("If the first axis counts chains, add --chain.")
    } else if chain {
        error.advice(format_args!("C chains need {}.", wanted("C×K")))
    } else {
        error
    }
}
