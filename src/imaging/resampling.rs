//! The decimation `P`, from a blurred scene to its frames.
//!
//! Pixel `(i, j)` of a frame with shift `(r, c)` reads `(F i + r, F j + c)`. Between pixels the
//! scene is interpolated by cubic convolution (Keys, 1981), one axis after the other. A frame that
//! is turned has the sixteen taps of each pixel to itself.

use nalgebra_sparse::CsrMatrix;

use super::alignment::Alignment;
use crate::field::shape;
use crate::linalg::{sparse, vector};
use crate::operator::Symbol;
use crate::{Boundary, Operator, Real, Scratch};

/// The weights of the four pixels around a position, which is this far past the second.
pub(super) fn cubic_weights(past: f64) -> [f64; 4] {
    // Keys's kernel with `a = −½`, for distances up to 1 and from 1 to 2.
    let near = |x: f64| (1.5 * x - 2.5) * x * x + 1.0;
    let far = |x: f64| ((2.5 - 0.5 * x) * x - 4.0) * x + 2.0;
    [
        far(1.0 + past),
        near(past),
        near(1.0 - past),
        far(2.0 - past),
    ]
}

/// What each pixel of one frame reads along one axis.
struct Line<T> {
    /// One tap for each pixel if all fall on the scene's, and otherwise four.
    width: usize,
    taps: Vec<(usize, T)>,
}

impl<T: Real> Line<T> {
    fn new(positions: &[f64], side: usize, boundary: Boundary) -> Self {
        let on_pixels = positions.iter().all(|position| position.fract() == 0.0);
        let used = if on_pixels { 1..2 } else { 0..4 };
        let mut taps = Vec::new();
        for position in positions {
            let first = position.floor() as isize - 1;
            let weights = cubic_weights(position - position.floor());
            for tap in used.clone() {
                taps.push(match boundary.resolve(first + tap as isize, side) {
                    Some(at) => (at, T::of(weights[tap])),
                    None => (0, T::zero()),
                });
            }
        }
        Self {
            width: used.len(),
            taps,
        }
    }

    /// Each pixel's taps: a site of the scene, and its weight.
    fn pixels(&self) -> std::slice::ChunksExact<'_, (usize, T)> {
        self.taps.chunks_exact(self.width)
    }
}

/// The site that a pixel weighs most.
fn nearest<T: Real>(taps: &[(usize, T)]) -> usize {
    let heaviest = taps
        .iter()
        .reduce(|best, tap| if tap.1 > best.1 { tap } else { best });
    heaviest.map_or(0, |tap| tap.0)
}

/// What one frame, or one plane of a volume, reads.
struct Frame<T> {
    /// The first site of the scene's plane.
    origin: usize,
    /// With an entry for each row and for each column, or both for each pixel if it is turned.
    lines: [Line<T>; 2],
    is_turned: bool,
}

/// The rows and the columns that one pixel reads, with their weights.
type Taps<'a, T> = (&'a [(usize, T)], &'a [(usize, T)]);

impl<T: Real> Frame<T> {
    fn pixels(&self) -> Box<dyn Iterator<Item = Taps<'_, T>> + '_> {
        let [down, across] = &self.lines;
        match self.is_turned {
            true => Box::new(down.pixels().zip(across.pixels())),
            false => Box::new(
                down.pixels()
                    .flat_map(|rows| across.pixels().map(move |columns| (rows, columns))),
            ),
        }
    }

    /// `line` has room for one row of the scene.
    fn read(&self, plane: &[T], out: &mut [T], line: &mut [T]) {
        let ([down, across], width) = (&self.lines, line.len());
        let weighed = |taps: &[(usize, T)], line: &[T]| -> T {
            taps.iter()
                .map(|&(column, weight)| weight * line[column])
                .sum()
        };
        if self.is_turned {
            for (out, (rows, columns)) in out.iter_mut().zip(down.pixels().zip(across.pixels())) {
                *out = rows
                    .iter()
                    .map(|&(row, weight)| weight * weighed(columns, &plane[row * width..]))
                    .sum();
            }
            return;
        }
        for (rows, out) in down
            .pixels()
            .zip(out.chunks_exact_mut(across.pixels().len()))
        {
            line.fill(T::zero());
            for &(row, weight) in rows {
                vector::add_scaled(line, weight.widen(), &plane[row * width..][..width]);
            }
            if across.width == 1 {
                for (out, &(column, weight)) in out.iter_mut().zip(&across.taps) {
                    *out = weight * line[column];
                }
            } else {
                for (out, taps) in out.iter_mut().zip(across.taps.as_chunks::<4>().0) {
                    *out = weighed(taps, line);
                }
            }
        }
    }

    /// Adds the adjoint of [`read`](Self::read).
    fn spread(&self, values: &[T], plane: &mut [T], line: &mut [T]) {
        let ([down, across], width) = (&self.lines, line.len());
        let add = |taps: &[(usize, T)], value: T, line: &mut [T]| {
            for &(column, weight) in taps {
                line[column] += weight * value;
            }
        };
        if self.is_turned {
            for (&value, (rows, columns)) in values.iter().zip(down.pixels().zip(across.pixels())) {
                for &(row, weight) in rows {
                    add(columns, weight * value, &mut plane[row * width..]);
                }
            }
            return;
        }
        for (rows, values) in down
            .pixels()
            .zip(values.chunks_exact(across.pixels().len()))
        {
            line.fill(T::zero());
            for (taps, &value) in across.pixels().zip(values) {
                add(taps, value, line);
            }
            for &(row, weight) in rows {
                vector::add_scaled(&mut plane[row * width..][..width], weight.widen(), line);
            }
        }
    }
}

pub(super) struct Resampling<T> {
    input: Vec<usize>,
    output: [usize; 3],
    frames: Vec<Frame<T>>,
    /// The period of the decimation on each axis, if it tiles a torus.
    repeats: Option<Vec<usize>>,
}

impl<T: Real> Resampling<T> {
    /// If the scene has three axes, frame `k` reads its plane `k`.
    pub(super) fn new(
        scene: &[usize],
        boundary: Boundary,
        frame: [usize; 2],
        factor: f64,
        alignments: &[Alignment],
    ) -> Self {
        let plane = [scene[scene.len() - 2], scene[scene.len() - 1]];
        let frames = alignments.iter().enumerate().map(|(index, alignment)| {
            let is_turned = alignment.angle != 0.0;
            let position = &alignment.positions(frame, factor);
            let line = |axis: usize| {
                let positions: Vec<f64> = match is_turned {
                    true => shape::map(&frame, |at| position([at[0], at[1]])[axis]),
                    false => (0..frame[axis])
                        .map(|at| factor * at as f64 + alignment.shift[axis])
                        .collect(),
                };
                Line::new(&positions, plane[axis], boundary)
            };
            Frame {
                origin: if scene.len() == 3 {
                    index * shape::len(&plane)
                } else {
                    0
                },
                lines: [line(0), line(1)],
                is_turned,
            }
        });
        let frames: Vec<Frame<T>> = frames.collect();
        let tiles = boundary == Boundary::Periodic
            && factor.fract() == 0.0
            && scene == frame.map(|side| side * factor as usize)
            && !frames.iter().any(|frame| frame.is_turned);
        Self {
            input: scene.to_vec(),
            output: [frames.len(), frame[0], frame[1]],
            frames,
            repeats: tiles.then(|| {
                shape::squeeze(scene)
                    .iter()
                    .map(|&side| side.min(factor as usize))
                    .collect()
            }),
        }
    }

    fn width(&self) -> usize {
        self.input[self.input.len() - 1]
    }

    /// Every pixel's taps, after the first site of its plane.
    fn pixels(&self) -> impl Iterator<Item = (usize, Taps<'_, T>)> {
        let frames = self.frames.iter();
        frames.flat_map(|frame| frame.pixels().map(|taps| (frame.origin, taps)))
    }
}

impl<T: Real> Operator<T> for Resampling<T> {
    crate::operator::built_in!();
    fn input_shape(&self) -> &[usize] {
        &self.input
    }

    fn output_shape(&self) -> &[usize] {
        &self.output
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) {
        let outputs = y.chunks_exact_mut(self.output[1] * self.output[2]);
        scratch.with(self.width(), |line, _| {
            for (frame, out) in self.frames.iter().zip(outputs) {
                frame.read(&x[frame.origin..], out, line);
            }
        });
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        x.fill(T::zero());
        let outputs = y.chunks_exact(self.output[1] * self.output[2]);
        scratch.with(self.width(), |line, _| {
            for (frame, values) in self.frames.iter().zip(outputs) {
                frame.spread(values, &mut x[frame.origin..], line);
            }
        });
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        let mut pixels = self.pixels();
        Some(sparse::from_rows(
            self.output_len(),
            self.input_len(),
            |_, entries| {
                let (origin, (rows, columns)) = pixels.next().unwrap_or_default();
                for &(row, down) in rows {
                    for &(column, across) in columns {
                        let weight = (down * across).widen();
                        if weight != 0.0 {
                            entries.push((origin + row * self.width() + column, weight));
                        }
                    }
                }
            },
        ))
    }

    /// Each pixel reads the nearest site, which is exact only if it falls on one.
    fn symbol(&self) -> Option<Symbol> {
        let picks = self.pixels().map(|(origin, (rows, columns))| {
            (origin + nearest(rows) * self.width() + nearest(columns)) as u32
        });
        let mut lines = self.frames.iter().flat_map(|frame| &frame.lines);
        Some(Symbol {
            exact: lines.all(|line| line.width == 1 && line.taps.iter().all(|tap| tap.1.is_one())),
            repeats: self.repeats.clone(),
            ..Symbol::single(None, Some(picks.collect()))
        })
    }
}
