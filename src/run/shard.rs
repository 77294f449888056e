//! One process's share of a run.

use std::ops::Range;

use super::{Options, launcher};
use crate::Result;
use crate::error::error;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
    /// Whether a launcher gave it. All its processes then have the same `--out`, and each needs a
    /// subfolder.
    pub launched: bool,
}

impl Shard {
    /// The place that `--shard` gives. This is no part of parsing the command line, so that `merge`
    /// can parse a shard's arguments anywhere.
    pub fn of_options(options: &Options) -> Result<Option<Self>> {
        let Some(text) = options.shard.as_deref() else {
            return Ok(None);
        };
        let launched = matches!(text, "env" | "env:array");
        let place = match (launched, &options.out) {
            (true, Some(out)) => Some(launcher::place(out, text != "env", options.force)?),
            (true, None) => {
                return Err(error!(
                    Invalid,
                    "--shard env needs --out, for all shards to share"
                ));
            }
            (false, _) => text
                .split_once('/')
                .and_then(|(index, count)| index.parse().ok().zip(count.parse().ok())),
        };
        match place {
            Some((index, count)) if index < count => Ok(Some(Self {
                index,
                count,
                launched,
            })),
            _ => Err(error!(
                Invalid,
                "--shard {text}: give I/N, with I from 0 to N − 1, or env"
            )),
        }
    }

    /// The share of this many draws or chains.
    pub fn of(self, total: usize) -> Range<usize> {
        let edge = |index: usize| (total as u128 * index as u128 / self.count as u128) as usize;
        edge(self.index)..edge(self.index + 1)
    }
}
