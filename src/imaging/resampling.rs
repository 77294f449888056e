//! The decimation `P`, from a blurred scene to its frames.
//!
//! Pixel `(i, j)` of a frame with shift `(r, c)` reads `(F i + r, F j + c)`. Between pixels the
//! scene is interpolated by cubic convolution (Keys, 1981), one axis after the other.

use nalgebra_sparse::CsrMatrix;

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
    fn new(positions: impl Iterator<Item = f64> + Clone, side: usize, boundary: Boundary) -> Self {
        let on_pixels = positions.clone().all(|position| position.fract() == 0.0);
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

    /// The site that each pixel weighs most.
    fn nearest(&self) -> impl Iterator<Item = usize> {
        self.pixels().map(|taps| {
            let (mut nearest, mut greatest) = taps[0];
            for &(site, weight) in taps {
                if weight > greatest {
                    nearest = site;
                    greatest = weight;
                }
            }
            nearest
        })
    }
}

pub(super) struct Resampling<T> {
    input: [usize; 2],
    output: [usize; 3],
    frames: Vec<[Line<T>; 2]>,
    /// The period of the decimation on each axis, if it tiles a torus.
    repeats: Option<Vec<usize>>,
}

impl<T: Real> Resampling<T> {
    pub(super) fn new(
        scene: [usize; 2],
        boundary: Boundary,
        frame: [usize; 2],
        factor: f64,
        shifts: &[[f64; 2]],
    ) -> Self {
        let line = |shift: &[f64; 2], axis: usize| {
            Line::new(
                (0..frame[axis]).map(|at| factor * at as f64 + shift[axis]),
                scene[axis],
                boundary,
            )
        };
        let tiles = boundary == Boundary::Periodic
            && factor.fract() == 0.0
            && scene == frame.map(|side| side * factor as usize);
        Self {
            input: scene,
            output: [shifts.len(), frame[0], frame[1]],
            frames: shifts
                .iter()
                .map(|shift| [line(shift, 0), line(shift, 1)])
                .collect(),
            repeats: tiles.then(|| {
                shape::squeeze(&scene)
                    .iter()
                    .map(|&side| side.min(factor as usize))
                    .collect()
            }),
        }
    }

    /// For each row of each frame: the rows of the scene that it reads, and how it reads along
    /// them.
    fn rows(&self) -> impl Iterator<Item = (&[(usize, T)], &Line<T>)> {
        self.frames
            .iter()
            .flat_map(|[down, across]| down.pixels().map(move |taps| (taps, across)))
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
        scratch.with(self.input[1], |line, _| {
            for ((rows, across), out) in self.rows().zip(y.chunks_exact_mut(self.output[2])) {
                line.fill(T::zero());
                for &(row, weight) in rows {
                    let scene_row = &x[row * self.input[1]..][..self.input[1]];
                    vector::add_scaled(line, weight.widen(), scene_row);
                }
                let read = |&(column, weight): &(usize, T)| weight * line[column];
                if across.width == 1 {
                    for (out, tap) in out.iter_mut().zip(&across.taps) {
                        *out = read(tap);
                    }
                } else {
                    for (out, taps) in out.iter_mut().zip(across.taps.as_chunks::<4>().0) {
                        *out = taps.iter().map(read).sum();
                    }
                }
            }
        });
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        x.fill(T::zero());
        scratch.with(self.input[1], |line, _| {
            for ((rows, across), values) in self.rows().zip(y.chunks_exact(self.output[2])) {
                line.fill(T::zero());
                for (taps, &value) in across.pixels().zip(values) {
                    for &(column, weight) in taps {
                        line[column] += weight * value;
                    }
                }
                for &(row, weight) in rows {
                    let scene_row = &mut x[row * self.input[1]..][..self.input[1]];
                    vector::add_scaled(scene_row, weight.widen(), line);
                }
            }
        });
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        let mut pixels = self
            .rows()
            .flat_map(|(rows, across)| across.pixels().map(move |columns| (rows, columns)));
        Some(sparse::from_rows(
            self.output_len(),
            self.input_len(),
            |_, entries| {
                let (rows, columns) = pixels.next().unwrap_or_default();
                for &(row, down) in rows {
                    for &(column, across) in columns {
                        let weight = (down * across).widen();
                        if weight != 0.0 {
                            entries.push((row * self.input[1] + column, weight));
                        }
                    }
                }
            },
        ))
    }

    /// Each pixel reads the nearest site, which is exact only if it falls on one.
    fn symbol(&self) -> Option<Symbol> {
        let columns = self.input[1];
        let picks = self.frames.iter().flat_map(|[down, across]| {
            down.nearest().flat_map(move |row| {
                across
                    .nearest()
                    .map(move |column| (row * columns + column) as u32)
            })
        });
        let exact = self
            .frames
            .iter()
            .flatten()
            .all(|line| line.width == 1 && line.taps.iter().all(|tap| tap.1.is_one()));
        Some(Symbol {
            exact,
            repeats: self.repeats.clone(),
            ..Symbol::single(None, Some(picks.collect()))
        })
    }
}
