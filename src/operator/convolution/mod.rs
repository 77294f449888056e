//! Convolutions: blurs, differences and the Laplacian.
//!
//! Every kind is the same two steps: pad the input as its boundary says, then keep the outputs
//! whose whole kernel lies in the padded box. This file has the operator and its structure, and
//! `plan.rs` applies it.

mod kernel;
mod padding;
mod plan;

use std::fmt;
use std::sync::{Arc, OnceLock};

use nalgebra_sparse::CsrMatrix;
use num_complex::Complex;

pub(crate) use self::kernel::Extent;
use self::kernel::Kernel;
use self::plan::Plan;
use super::symbol::Filter;
use super::{Operator, Symbol, shapes};
use crate::error::ensure;
use crate::field::{shape, widen};
use crate::linalg::fft::Fft;
use crate::linalg::sparse;
use crate::once::once;
use crate::{Boundary, Field, Grid, Real, Result, Scratch, Values};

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
    /// An axis of `n` sites has `n` pairs if periodic, `n − 1` if reflecting, and `n + 1` between
    /// zeros.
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
        let kernel_text = shape::text(kernel);
        let grid_text = shape::text(input);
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
        let weights = Values::from(weights).finite(kernel, "the kernel")?;
        let side = |(&side, &kernel): (&usize, &usize)| match extent {
            Extent::Same(_) => side,
            Extent::Valid => side + 1 - kernel,
            Extent::Full => side + kernel - 1,
        };
        Ok(Self {
            input: input.to_vec(),
            output: input.iter().zip(kernel).map(side).collect(),
            kernel: Arc::new(Kernel::new(kernel, &weights, extent)),
            plan: Arc::default(),
        })
    }

    /// The filter that this is, or would be on a torus.
    pub(crate) fn filter(&self) -> Arc<Filter> {
        self.kernel.filter(&self.input)
    }

    fn plan(&self) -> &Plan<T> {
        once(&self.plan, || {
            Plan::new(&self.kernel, &self.input, &self.output)
        })
    }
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
    crate::operator::built_in!();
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
            // An entry is a value and a column index, of 8 bytes each.
            crate::memory::require(16.0 * entries, "the matrix").ok()?;
        }
        let padded = self.kernel.padded_shape(&self.output);
        let margin = |axis| self.kernel.margin(axis);
        let sources = self.kernel.padding(&self.input, &padded, margin).sources();
        let mut taps: Vec<_> = self.kernel.offsets(&padded).collect();
        taps.sort_by_key(|tap| tap.0);
        let mut at = vec![0; padded.len()];
        Some(sparse::from_rows_of(
            taps.len(),
            [self.output_len(), self.input_len()],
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
        let mirrored = |axis: usize, (lag, weight): &(Vec<usize>, f64)| {
            let mut mirror = lag.clone();
            mirror[axis] = sides[axis] - 1 - lag[axis];
            sides[axis] % 2 == 1 && taps.contains(&(mirror, *weight))
        };
        // The transform diagonalises a torus. Mirroring makes one of twice the size, with the
        // cosines' eigenvalues.
        let copies = match extent {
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
        let torus: Vec<usize> = self.input.iter().map(|side| copies * side).collect();
        let filter = self
            .kernel
            .on_torus(&torus, |axis| self.kernel.margin(axis));
        let fft = Fft::<T>::new(&torus);
        let long: Vec<usize> = (0..torus.len()).filter(|&axis| torus[axis] > 1).collect();
        let mut rank = 0;
        let mut frequency = vec![0; long.len().max(1)];
        shape::for_each(&self.input, |at| {
            for (frequency, &axis) in frequency.iter_mut().zip(&long) {
                *frequency = at[axis];
            }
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
