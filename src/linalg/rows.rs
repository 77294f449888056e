//! A sparse matrix whose repeated rows are stored once.
//!
//! A row is its diagonal entry and its *class*: the other entries, by their distance from the
//! diagonal. Consecutive rows of one class are a *run*. A stencil then takes almost no memory and is
//! applied with vector instructions, whatever its boundary. Any other matrix costs what it would in
//! compressed rows.

use std::ops::Range;

use rayon::prelude::*;

use crate::Result;
use crate::error::ensure;
use crate::field::simd::vectorised;
use crate::linalg::vector;

/// Rows whose products stay in the first cache while they are used. No run crosses a block's end.
const BLOCK: usize = 1024;

/// With fewer blocks, waking a thread costs more than it saves.
const MIN_SHARED_BLOCKS: usize = 16;

/// The slots in which recent classes are looked up. One that is missed is only stored again.
const RECENT: usize = 1 << 14;

/// A column's distance from the diagonal, and the value there.
pub(crate) type Entry = (i32, f64);

/// Takes a block's first row, its part of the product, and its part of the output.
pub(crate) type Finish<'a> = dyn Fn(usize, &[f64], &mut [f64]) + Sync + 'a;

pub(crate) struct Rows {
    pub diagonal: Vec<f64>,
    /// Each run's end and class.
    runs: Vec<(u32, u32)>,
    /// Each block's first run.
    blocks: Vec<usize>,
    /// Where each class starts in `values`, and where the last one ends.
    starts: Vec<usize>,
    /// Where each class starts in `offsets`. Classes that differ only in their values share these.
    patterns: Vec<usize>,
    offsets: Vec<i32>,
    values: Vec<f64>,
}

impl Rows {
    pub(crate) fn len(&self) -> usize {
        self.diagonal.len()
    }

    /// The rows and the class of each run.
    pub(crate) fn runs(&self) -> impl DoubleEndedIterator<Item = (Range<usize>, u32)> {
        (0..self.runs.len()).map(|run| {
            let start = if run == 0 { 0 } else { self.runs[run - 1].0 };
            let (end, class) = self.runs[run];
            (start as usize..end as usize, class)
        })
    }

    /// The class of each row.
    pub(crate) fn classes(&self) -> Vec<u32> {
        let mut classes = Vec::with_capacity(self.len());
        for (rows, class) in self.runs() {
            classes.resize(rows.end, class);
        }
        classes
    }

    pub(crate) fn class_of(&self, row: usize) -> u32 {
        self.runs[self.runs.partition_point(|run| run.0 as usize <= row)].1
    }

    #[inline(always)]
    fn class(&self, class: u32) -> (&[i32], &[f64]) {
        let span = self.starts[class as usize]..self.starts[class as usize + 1];
        let offsets = &self.offsets[self.patterns[class as usize]..][..span.len()];
        (offsets, &self.values[span])
    }

    /// The columns and values of a row of this class, without its diagonal.
    #[inline]
    pub(crate) fn neighbours(
        &self,
        row: usize,
        class: u32,
    ) -> impl Iterator<Item = (usize, f64)> + Clone {
        let (offsets, values) = self.class(class);
        let columns = offsets.iter().map(move |&offset| shifted(row, offset));
        columns.zip(values.iter().copied())
    }

    /// The same, with its diagonal.
    #[inline]
    pub(crate) fn row(&self, row: usize, class: u32) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.neighbours(row, class)
            .chain([(row, self.diagonal[row])])
    }

    /// The sum of a function of each row's values.
    pub(crate) fn row_sums(&self, of: fn(f64) -> f64) -> impl Iterator<Item = f64> {
        self.runs().flat_map(move |(rows, class)| {
            let shared: f64 = self.class(class).1.iter().copied().map(of).sum();
            self.diagonal[rows]
                .iter()
                .map(move |&entry| shared + of(entry))
        })
    }

    /// `S A S`, for a diagonal `S`.
    pub(crate) fn scaled(&self, scales: &[f32]) -> Result<Self> {
        let mut builder = Builder::new(self.len())?;
        let mut entries = Vec::new();
        for (rows, class) in self.runs() {
            let (offsets, values) = self.class(class);
            for row in rows {
                let own = f64::from(scales[row]);
                entries.clear();
                entries.extend(offsets.iter().zip(values).map(|(&offset, value)| {
                    (
                        offset,
                        value * (own * f64::from(scales[shifted(row, offset)])),
                    )
                }));
                let class = builder.class(&entries)?;
                builder.push(class, self.diagonal[row] * own * own);
            }
        }
        Ok(builder.finish())
    }

    /// `out ← A x`.
    pub(crate) fn multiply(&self, x: &[f64], out: &mut [f64]) {
        self.multiply_and(x, out, &|_, product, out| out.copy_from_slice(product));
    }

    /// `out ← b − A x`.
    pub(crate) fn residual(&self, b: &[f64], x: &[f64], out: &mut [f64]) {
        self.multiply_and(x, out, &|first, product, out| {
            let b = &b[first..][..out.len()];
            vector::update_with(out, b, product, |_, b, product| b - product);
        });
    }

    /// Hands `A x` to `finish` a block at a time, so that it never passes through memory.
    pub(crate) fn multiply_and(&self, x: &[f64], out: &mut [f64], finish: &Finish) {
        let work = |product: &mut [f64; BLOCK], (block, out): (usize, &mut [f64])| {
            let product = &mut product[..out.len()];
            self.multiply_block(block, x, product);
            finish(block * BLOCK, product, out);
        };
        if self.blocks.len() < MIN_SHARED_BLOCKS || rayon::current_num_threads() == 1 {
            let mut product = [0.0; BLOCK];
            for block in out.chunks_mut(BLOCK).enumerate() {
                work(&mut product, block);
            }
        } else {
            let blocks = out.par_chunks_mut(BLOCK).enumerate().with_min_len(4);
            blocks.for_each_init(|| [0.0; BLOCK], work);
        }
    }

    fn multiply_block(&self, block: usize, x: &[f64], product: &mut [f64]) {
        let first = block * BLOCK;
        vectorised(
            #[inline(always)]
            || {
                let mut start = first;
                for &(end, class) in &self.runs[self.blocks[block]..] {
                    let out = &mut product[start - first..end as usize - first];
                    let class = self.class(class);
                    match out.len() {
                        16.. => multiply_run::<16>(class, x, start, out),
                        4.. => multiply_run::<4>(class, x, start, out),
                        _ => {
                            for (out, row) in out.iter_mut().zip(start..) {
                                *out = multiply_row(class, x, row);
                            }
                        }
                    }
                    start = end as usize;
                    if start == first + product.len() {
                        break;
                    }
                }
                let own = self.diagonal[first..].iter().zip(&x[first..]);
                for (sum, (entry, x)) in product.iter_mut().zip(own) {
                    *sum += entry * x;
                }
            },
        );
    }

    /// A row of this class times `x`.
    #[inline]
    pub(crate) fn row_dot(&self, row: usize, class: u32, x: &[f64]) -> f64 {
        multiply_row(self.class(class), x, row) + self.diagonal[row] * x[row]
    }
}

#[inline(always)]
fn shifted(row: usize, offset: i32) -> usize {
    row.wrapping_add_signed(offset as isize)
}

/// `LANES` rows at a time. The last group overlaps the one before it, so that none is short.
#[inline(always)]
fn multiply_run<const LANES: usize>(
    (offsets, values): (&[i32], &[f64]),
    x: &[f64],
    start: usize,
    out: &mut [f64],
) {
    let last = out.len() - LANES;
    for group in 0..out.len().div_ceil(LANES) {
        let at = last.min(group * LANES);
        let mut sums = [0.0; LANES];
        for (&offset, &value) in offsets.iter().zip(values) {
            let x = &x[shifted(start + at, offset)..][..LANES];
            for lane in 0..LANES {
                sums[lane] += value * x[lane];
            }
        }
        out[at..][..LANES].copy_from_slice(&sums);
    }
}

/// Two sums, so that an addition need not wait for the one before.
#[inline(always)]
fn multiply_row((offsets, values): (&[i32], &[f64]), x: &[f64], row: usize) -> f64 {
    let ((pairs, odd), (weights, _)) = (offsets.as_chunks::<2>(), values.as_chunks::<2>());
    let mut sums = [0.0; 2];
    for (pair, weights) in pairs.iter().zip(weights) {
        sums[0] += weights[0] * x[shifted(row, pair[0])];
        sums[1] += weights[1] * x[shifted(row, pair[1])];
    }
    if let [offset] = odd {
        sums[0] += values[values.len() - 1] * x[shifted(row, *offset)];
    }
    sums[0] + sums[1]
}

/// Makes [`Rows`] a row at a time.
pub(crate) struct Builder {
    rows: Rows,
    /// Classes by the hash of their entries, and by that of their offsets alone.
    recent: Vec<u32>,
    recent_patterns: Vec<u32>,
}

impl Builder {
    pub(crate) fn new(len: usize) -> Result<Self> {
        ensure!(
            i32::try_from(len).is_ok(),
            TooLarge,
            "{len} rows are too many"
        );
        crate::memory::require(8.0 * len as f64, "the diagonal")?;
        Ok(Self {
            rows: Rows {
                diagonal: Vec::with_capacity(len),
                runs: Vec::new(),
                blocks: Vec::new(),
                // Class 0 has no entries.
                starts: vec![0, 0],
                patterns: vec![0],
                offsets: Vec::new(),
                values: Vec::new(),
            },
            recent: vec![0; RECENT.min(len.max(1))],
            recent_patterns: vec![0; RECENT.min(len.max(1))],
        })
    }

    /// The class of these entries, which leave out the diagonal.
    pub(crate) fn class(&mut self, entries: &[Entry]) -> Result<u32> {
        let rows = &mut self.rows;
        let holds_them = |class: u32| {
            let (offsets, values) = rows.class(class);
            let mut stored = offsets.iter().zip(values).zip(entries);
            offsets.len() == entries.len()
                && stored.all(|((&offset, &value), &entry)| (offset, value) == entry)
        };
        if let Some(&(_, last)) = rows.runs.last()
            && holds_them(last)
        {
            return Ok(last);
        }
        let words = entries
            .iter()
            .map(|entry| entry.1.to_bits() ^ u64::from(entry.0 as u32));
        let slot = hash(words) % self.recent.len();
        if holds_them(self.recent[slot]) {
            return Ok(self.recent[slot]);
        }
        if rows.values.len() + entries.len() > rows.values.capacity() {
            crate::memory::require(24.0 * rows.values.len() as f64, "the matrix")?;
        }
        let class = rows.patterns.len() as u32;
        let offsets = entries.iter().map(|entry| entry.0);
        let pattern_slot = hash(offsets.clone().map(|offset| offset as u64)) % self.recent.len();
        let alike = &mut self.recent_patterns[pattern_slot];
        if offsets.clone().eq(rows.class(*alike).0.iter().copied()) {
            rows.patterns.push(rows.patterns[*alike as usize]);
        } else {
            *alike = class;
            rows.patterns.push(rows.offsets.len());
            rows.offsets.extend(offsets);
        }
        rows.values.extend(entries.iter().map(|entry| entry.1));
        rows.starts.push(rows.values.len());
        self.recent[slot] = class;
        Ok(class)
    }

    /// The class and the diagonal of a row. Its entries may come in any order, and repeats are
    /// summed.
    pub(crate) fn sum(&mut self, entries: &mut Vec<Entry>) -> Result<(u32, f64)> {
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|later, earlier| {
            let repeats = later.0 == earlier.0;
            if repeats {
                earlier.1 += later.1;
            }
            repeats
        });
        let diagonal = entries
            .iter()
            .find(|entry| entry.0 == 0)
            .map_or(0.0, |entry| entry.1);
        entries.retain(|entry| entry.0 != 0 && entry.1 != 0.0);
        Ok((self.class(entries)?, diagonal))
    }

    pub(crate) fn push(&mut self, class: u32, diagonal: f64) {
        let rows = &mut self.rows;
        let starts_block = rows.len().is_multiple_of(BLOCK);
        rows.diagonal.push(diagonal);
        if starts_block {
            rows.blocks.push(rows.runs.len());
        }
        match rows.runs.last_mut() {
            Some(run) if run.1 == class && !starts_block => run.0 += 1,
            _ => rows.runs.push((rows.diagonal.len() as u32, class)),
        }
    }

    pub(crate) fn finish(mut self) -> Rows {
        self.rows.offsets.shrink_to_fit();
        self.rows.values.shrink_to_fit();
        self.rows
    }
}

/// Fibonacci hashing, a word at a time.
pub(crate) fn hash(words: impl IntoIterator<Item = u64>) -> usize {
    let mix = |hash: u64, word: u64| {
        (hash.rotate_left(29) ^ word ^ (word >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    (words.into_iter().fold(0, mix) >> 32) as usize
}

/// The entry of a row that lies in this column.
pub(crate) fn entry(row: usize, (column, value): (usize, f64)) -> Entry {
    (column as i32 - row as i32, value)
}

/// A site that stands for all those which are as near to each edge, if that is within `margin`.
pub(crate) fn representative(shape: &[usize], at: &[usize], margin: usize) -> usize {
    let along = |(&at, &side): (&usize, &usize)| {
        if at + margin < side {
            at.min(margin)
        } else {
            at
        }
    };
    crate::field::shape::index(shape, at.iter().zip(shape).map(along))
}
