//! Convolutions: blurs, differences and the Laplacian.
//!
//! Every kind is the same two steps: pad the input as its boundary says, then keep the outputs whose
//! whole kernel lies in the padded box. Short kernels are summed directly, long ones by transforms.

use std::fmt;
use std::sync::{Arc, OnceLock};

use nalgebra_sparse::CsrMatrix;
use num_complex::Complex;

use super::padding::Padding;
use super::symbol::Filter;
use super::{Operator, Symbol, shapes};
use crate::error::ensure;
use crate::field::simd::vectorised;
use crate::field::{shape, widen};
use crate::linalg::fft::{Fft, fast_len, narrowed};
use crate::linalg::{sparse, vector};
use crate::{Boundary, Field, Grid, Real, Result, Scratch, Values};

/// With more non-zero entries than this, a kernel is applied by transforms.
const SHORT_KERNEL: usize = 64;

/// Which outputs a convolution has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    /// One for each site.
    Same(Boundary),
    /// Those whose whole kernel lies on the grid.
    Valid,
    /// Those whose kernel touches the grid.
    Full,
}

/// `y[i] = Σₐ kernel[a] · x[i − a + centre]`, where the centre is element `⌊size/2⌋` on each axis.
///
/// ```
/// use gaussdraw::operator::{Convolution, Operator};
/// use gaussdraw::{Field, Grid};
///
/// let delay = Convolution::new(Grid::periodic([4]), &Field::from(vec![0.0, 0.0, 1.0]))?;
/// assert_eq!(delay.map([1.0, 2.0, 3.0, 4.0])?, [4.0, 1.0, 2.0, 3.0]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Convolution<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    kernel: Arc<Kernel>,
    plan: Arc<OnceLock<Plan<T>>>,
}

struct Kernel {
    shape: Vec<usize>,
    /// The non-zero entries, each with how far into the padded box it reads on each axis.
    taps: Vec<(Vec<usize>, f64)>,
    extent: Extent,
    filter: OnceLock<Arc<Filter>>,
}

/// The input and the output both sit in one box, the output at its origin.
struct Plan<T> {
    input: Padding,
    output: Padding,
    method: Method<T>,
    /// Whether the box is the grid itself.
    in_place: bool,
}

enum Method<T> {
    /// Each tap's offset in the box, and the greatest possible offset.
    Direct(Vec<(usize, T)>, usize),
    Transform(Fft<T>, Vec<Complex<T>>),
}

impl<T: Real> Convolution<T> {
    /// Convolution with the grid's own boundary. The output has the grid's shape.
    pub fn new<const D: usize>(grid: Grid<D>, kernel: &Field<T, D>) -> Result<Self> {
        Self::on(
            &grid.shape(),
            &kernel.shape(),
            &widen(kernel.as_slice()),
            Extent::Same(grid.boundary()),
        )
    }

    /// Only the outputs that need nothing from beyond the edges, as in scipy's `"valid"` mode.
    pub fn valid<const D: usize>(grid: Grid<D>, kernel: &Field<T, D>) -> Result<Self> {
        Self::on(
            &grid.shape(),
            &kernel.shape(),
            &widen(kernel.as_slice()),
            Extent::Valid,
        )
    }

    /// `x[i + 1] − x[i]` along one axis, for each pair of neighbours.
    ///
    /// An axis of `n` sites has `n` pairs if periodic, `n − 1` if reflecting, and `n + 1` between zeros.
    pub fn difference<const D: usize>(grid: Grid<D>, axis: usize) -> Result<Self> {
        ensure!(axis < D, Invalid, "a grid of {D} axes has no axis {axis}");
        let kernel: [usize; D] = std::array::from_fn(|other| if other == axis { 2 } else { 1 });
        let extent = match grid.boundary() {
            Boundary::Reflect if grid.shape()[axis] > 1 => Extent::Valid,
            Boundary::Zero => Extent::Full,
            boundary => Extent::Same(boundary),
        };
        Self::on(&grid.shape(), &kernel, &[1.0, -1.0], extent)
    }

    /// The Laplacian with the positive sign: `2 D` at the centre and `−1` at each neighbour.
    pub fn laplacian<const D: usize>(grid: Grid<D>) -> Result<Self> {
        Self::on(
            &grid.shape(),
            &[3; D],
            &laplacian_kernel(D),
            Extent::Same(grid.boundary()),
        )
    }

    pub(crate) fn on(
        input: &[usize],
        kernel: &[usize],
        weights: &[f64],
        extent: Extent,
    ) -> Result<Self> {
        shape::checked_len(input)?;
        shape::checked_len(kernel).map_err(|error| error.context("the kernel"))?;
        let (kernel_text, grid_text) = (shape::text(kernel), shape::text(input));
        ensure!(
            kernel.len() == input.len(),
            Shape,
            "a {kernel_text} kernel does not have the axes of a {grid_text} grid"
        );
        let fits = extent != Extent::Valid
            || kernel
                .iter()
                .zip(input)
                .all(|(kernel, side)| kernel <= side);
        ensure!(
            fits,
            Shape,
            "a {kernel_text} kernel exceeds a {grid_text} grid, so no output is valid"
        );
        let mut weights = Values::from(weights)
            .finite(kernel, "the kernel")?
            .into_iter();
        let mut taps = shape::map(kernel, |at| {
            (
                at.iter()
                    .zip(kernel)
                    .map(|(at, side)| side - 1 - at)
                    .collect(),
                weights.next().unwrap_or(0.0),
            )
        });
        taps.retain(|tap| tap.1 != 0.0);
        let side = |(&side, &kernel): (&usize, &usize)| match extent {
            Extent::Same(_) => side,
            Extent::Valid => side + 1 - kernel,
            Extent::Full => side + kernel - 1,
        };
        Ok(Self {
            input: input.to_vec(),
            output: input.iter().zip(kernel).map(side).collect(),
            kernel: Arc::new(Kernel {
                shape: kernel.to_vec(),
                taps,
                extent,
                filter: OnceLock::new(),
            }),
            plan: Arc::default(),
        })
    }

    /// The filter that this is, or would be on a torus.
    pub(crate) fn filter(&self) -> Arc<Filter> {
        let build = || {
            Arc::new(
                self.kernel
                    .on_torus(&self.input, |axis| self.kernel.margin(axis)),
            )
        };
        self.kernel.filter.get_or_init(build).clone()
    }

    /// The least box in which no output wraps around.
    fn padded_shape(&self) -> Vec<usize> {
        self.output
            .iter()
            .zip(&self.kernel.shape)
            .map(|(output, kernel)| output + kernel - 1)
            .collect()
    }

    /// How the input and the output sit in a box, with `margin` positions before the input.
    fn paddings(&self, padded: &[usize], margin: impl Fn(usize) -> usize) -> (Padding, Padding) {
        let boundary = if let Extent::Same(boundary) = self.kernel.extent {
            boundary
        } else {
            Boundary::Zero
        };
        let input = Padding::new(&self.input, padded, |axis, at| {
            boundary.resolve(at as isize - margin(axis) as isize, self.input[axis])
        });
        (
            input,
            Padding::new(&self.output, padded, |axis, at| {
                (at < self.output[axis]).then_some(at)
            }),
        )
    }

    fn plan(&self) -> &Plan<T> {
        self.plan.get_or_init(|| {
            let (kernel, mut padded) = (&*self.kernel, self.padded_shape());
            // A torus needs no margin, since the transform wraps around too.
            let in_place = !kernel.is_short() && kernel.extent == Extent::Same(Boundary::Periodic);
            let method = if kernel.is_short() {
                let taps = kernel
                    .offsets(&padded)
                    .map(|(offset, weight)| (offset, T::of(weight)))
                    .collect();
                Method::Direct(
                    taps,
                    shape::index(&padded, kernel.shape.iter().map(|side| side - 1)),
                )
            } else {
                padded = if in_place {
                    self.input.clone()
                } else {
                    padded.into_iter().map(fast_len).collect()
                };
                let filter = if in_place {
                    self.filter()
                } else {
                    Arc::new(kernel.on_torus(&padded, |_| 0))
                };
                let sites = shape::len(&padded) as f64;
                let gains = filter.gains.iter().map(|gain| narrowed(gain / sites));
                Method::Transform(Fft::new(&padded), gains.collect())
            };
            let (input, output) =
                self.paddings(
                    &padded,
                    |axis| if in_place { 0 } else { kernel.margin(axis) },
                );
            Plan {
                input,
                output,
                method,
                in_place,
            }
        })
    }
}

impl Kernel {
    fn is_short(&self) -> bool {
        self.taps.len() <= SHORT_KERNEL
    }

    /// How many positions the padded box has before the first site.
    fn margin(&self, axis: usize) -> usize {
        match self.extent {
            Extent::Same(_) => self.shape[axis] - 1 - self.shape[axis] / 2,
            Extent::Valid => 0,
            Extent::Full => self.shape[axis] - 1,
        }
    }

    fn offsets(&self, padded: &[usize]) -> impl Iterator<Item = (usize, f64)> {
        self.taps
            .iter()
            .map(|(reach, weight)| (shape::index(padded, reach.iter().copied()), *weight))
    }

    fn on_torus(&self, torus: &[usize], margin: impl Fn(usize) -> usize) -> Filter {
        let mut response = vec![0.0; shape::len(torus)];
        for (reach, weight) in &self.taps {
            let lag = |axis: usize| {
                (margin(axis) as isize - reach[axis] as isize).rem_euclid(torus[axis] as isize)
                    as usize
            };
            response[shape::index(torus, (0..torus.len()).map(lag))] += weight;
        }
        Filter::new(torus, &response, self.is_short())
    }
}

impl<T: Real> Plan<T> {
    fn run(&self, from: &[T], to: &mut [T], adjoint: bool, scratch: &mut Scratch<T>) {
        let (enter, leave) = if adjoint {
            (&self.output, &self.input)
        } else {
            (&self.input, &self.output)
        };
        let len = enter.len();
        let amplify = |spectrum: &mut [Complex<T>], gains: &[Complex<T>]| match adjoint {
            true => vector::update(spectrum, gains, |value, gain| value * gain.conj()),
            false => vector::update(spectrum, gains, |value, gain| value * gain),
        };
        match &self.method {
            Method::Direct(taps, reach) => scratch.with(2 * len + reach, |room, _| {
                // The box is one long row. What runs over the end of a true row is never kept.
                let (result, source) = room.split_at_mut(len);
                let (zeros, start) = if adjoint {
                    (0..*reach, *reach)
                } else {
                    (len..len + reach, 0)
                };
                source[zeros].fill(T::zero());
                enter.extend(from, &mut source[start..start + len]);
                correlate(
                    result,
                    source,
                    taps.iter().map(|&(offset, weight)| {
                        (if adjoint { reach - offset } else { offset }, weight)
                    }),
                );
                leave.fold(result, to);
            }),
            Method::Transform(fft, gains) if self.in_place => {
                to.copy_from_slice(from);
                fft.filter(to, scratch, |spectrum| amplify(spectrum, gains));
            }
            Method::Transform(fft, gains) => scratch.with(len, |padded, scratch| {
                enter.extend(from, padded);
                fft.filter(padded, scratch, |spectrum| amplify(spectrum, gains));
                leave.fold(padded, to);
            }),
        }
    }
}

/// `out[i] = Σ weight · source[i + offset]`, with the sums held in registers.
fn correlate<T: Real>(out: &mut [T], source: &[T], taps: impl Iterator<Item = (usize, T)> + Clone) {
    const BLOCK: usize = 32;
    let (blocks, rest) = out.as_chunks_mut::<BLOCK>();
    for (out, at) in rest.iter_mut().zip(blocks.len() * BLOCK..) {
        *out = taps
            .clone()
            .map(|(offset, weight)| weight * source[at + offset])
            .sum();
    }
    vectorised(
        #[inline(always)]
        || {
            for (index, out) in blocks.iter_mut().enumerate() {
                let mut sums = [T::zero(); BLOCK];
                for (offset, weight) in taps.clone() {
                    let values = &source[index * BLOCK + offset..][..BLOCK];
                    (0..BLOCK).for_each(|lane| sums[lane] += weight * values[lane]);
                }
                *out = sums;
            }
        },
    );
}

/// The entries of the Laplacian's kernel, which has three on each axis.
pub(crate) fn laplacian_kernel(axes: usize) -> Vec<f64> {
    shape::map(&vec![3; axes], |at| {
        match at.iter().filter(|&&at| at != 1).count() {
            0 => 2.0 * axes as f64,
            1 => -1.0,
            _ => 0.0,
        }
    })
}

impl<T: Real> Operator<T> for Convolution<T> {
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) {
        self.plan().run(x, y, false, scratch);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        self.plan().run(y, x, true, scratch);
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        // Its product with its transpose, which comes next, has up to `2ᴰ` times as many entries.
        let entries = (self.output_len() as f64 * self.kernel.taps.len() as f64)
            * f64::from(1 + (1 << self.input.len().min(4)));
        if !self.kernel.is_short() {
            crate::memory::require(16.0 * entries, "the matrix").ok()?;
        }
        let padded = self.padded_shape();
        let sources = self
            .paddings(&padded, |axis| self.kernel.margin(axis))
            .0
            .sources();
        let mut taps: Vec<_> = self.kernel.offsets(&padded).collect();
        taps.sort_by_key(|tap| tap.0);
        let mut at = vec![0; padded.len()];
        Some(sparse::from_rows(
            self.output_len(),
            self.input_len(),
            |_, entries| {
                let window = &sources[shape::index(&padded, at.iter().copied())..];
                entries.extend(
                    taps.iter()
                        .filter_map(|&(offset, weight)| Some((window[offset]? as usize, weight))),
                );
                shape::advance(&self.output, &mut at);
            },
        ))
    }

    fn rank(&self) -> Option<usize> {
        let Kernel {
            shape: sides,
            taps,
            extent,
            ..
        } = &*self.kernel;
        let mirrored = |axis: usize, (reach, weight): &(Vec<usize>, f64)| {
            let mut mirror = reach.clone();
            mirror[axis] = sides[axis] - 1 - reach[axis];
            sides[axis] % 2 == 1 && taps.contains(&(mirror, *weight))
        };
        // The transform diagonalises a torus. Mirroring makes one of twice the size, with the cosines' eigenvalues.
        let times = match extent {
            _ if taps.is_empty() => return Some(0),
            Extent::Valid | Extent::Full => return Some(self.input_len().min(self.output_len())),
            Extent::Same(Boundary::Periodic) => 1,
            Extent::Same(Boundary::Reflect)
                if (0..sides.len()).all(|axis| taps.iter().all(|tap| mirrored(axis, tap))) =>
            {
                2
            }
            Extent::Same(_) => return None,
        };
        let torus: Vec<usize> = self.input.iter().map(|side| times * side).collect();
        let (filter, fft) = (
            self.kernel
                .on_torus(&torus, |axis| self.kernel.margin(axis)),
            Fft::<T>::new(&torus),
        );
        let long: Vec<usize> = (0..torus.len()).filter(|&axis| torus[axis] > 1).collect();
        let (mut rank, mut frequency) = (0, vec![0; long.len().max(1)]);
        shape::for_each(&self.input, |at| {
            frequency
                .iter_mut()
                .zip(&long)
                .for_each(|(frequency, &axis)| *frequency = at[axis]);
            rank += usize::from(filter.gains[fft.position(&frequency).0] != Complex::ZERO);
        });
        Some(rank)
    }

    fn symbol(&self) -> Option<Symbol> {
        let wrapped = |at: &[usize]| {
            shape::index(
                &self.input,
                at.iter().zip(&self.input).map(|(at, side)| at % side),
            ) as u32
        };
        let picks = (self.output != self.input).then(|| shape::map(&self.output, wrapped).into());
        let exact = matches!(
            self.kernel.extent,
            Extent::Valid | Extent::Same(Boundary::Periodic)
        ) || shape::len(&self.kernel.shape) == 1;
        Some(Symbol {
            exact,
            ..Symbol::single(Some(self.filter()), picks)
        })
    }
}

impl<T: Real> fmt::Debug for Convolution<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Convolution")
            .field("input", &self.input_shape())
            .field("output", &self.output_shape())
            .finish_non_exhaustive()
    }
}
