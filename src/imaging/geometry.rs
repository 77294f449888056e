//! The grid on which the scene is estimated, and the operators on it.

use std::sync::Arc;

use super::resampling::Resampling;
use super::settings::{Border, Settings};
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::fft::fast_len;
use crate::operator::{Composition, Convolution};
use crate::{Boundary, Field, Grid, Operator, Real, Result, Term};

/// With an open border, the pixels between opposite edges that no frame sees. They let the prior
/// get from one edge to the other without strain. A wider gap ties the edges less, and adds
/// unknowns that no data inform.
const GAP: usize = 12;

/// On a torus any shift has a meaning. This limit keeps positions precise to 10⁻⁷ of a pixel.
const MAX_SHIFT: f64 = 1e9;

#[derive(Clone)]
pub(crate) struct Geometry<T> {
    pub grid: Grid<2>,
    /// The first site of the part of the grid that is aligned with the frames.
    pub corner: [usize; 2],
    /// The shape of that part.
    pub view: [usize; 2],
    /// Whether the blur keeps only the outputs that need nothing from beyond the grid.
    valid: bool,
    resampling: Arc<Resampling<T>>,
}

impl<T: Real> Geometry<T> {
    /// For frames of this shape, under a kernel of these sides.
    pub(crate) fn new(
        frame: [usize; 2],
        sides: [usize; 2],
        settings: &Settings,
        shifts: &[[f64; 2]],
    ) -> Result<Self> {
        let Settings { factor, border, .. } = *settings;
        let view = frame.map(|side| (factor * side as f64).round() as usize);
        shape::checked_len(&view)?;
        for (index, shift) in shifts.iter().enumerate() {
            let inside = border == Border::Periodic
                || (0..2).all(|axis| shift[axis].abs() <= view[axis] as f64);
            ensure!(
                inside && shift.iter().all(|shift| shift.abs() < MAX_SHIFT),
                Invalid,
                "the shift {shift:?} of frame {} is not within the scene",
                index + 1
            );
        }
        // An open border has room for every position that a frame sees, the blur and the gap.
        let open_side = |axis: usize| {
            let least = shifts
                .iter()
                .fold(0.0, |least, shift| shift[axis].min(least));
            let most = shifts.iter().fold(0.0, |most, shift| shift[axis].max(most));
            let end = (factor * (frame[axis] - 1) as f64 + most)
                .ceil()
                .max((view[axis] - 1) as f64);
            fast_len((end - least.floor()) as usize + sides[axis] + GAP)
        };
        let (grid, corner) = match border {
            Border::Open => (Grid::periodic([0, 1].map(open_side)), [0; 2]),
            Border::Periodic => (Grid::periodic(view), [0; 2]),
            Border::Reflect => (Grid::reflect(view), [0; 2]),
            Border::Zero => (Grid::zero(view), [0; 2]),
            Border::Valid => (
                Grid::reflect([0, 1].map(|axis| view[axis] + sides[axis] - 1)),
                sides.map(|side| side - 1 - side / 2),
            ),
        };
        shape::checked_len(&grid.shape())?;
        let valid = border == Border::Valid;
        let resampling = Resampling::new(
            if valid { view } else { grid.shape() },
            grid.boundary(),
            frame,
            factor,
            shifts,
        );
        Ok(Self {
            grid,
            corner,
            view,
            valid,
            resampling: Arc::new(resampling),
        })
    }

    /// The forward model `A = P H`, from the scene to the stack of frames.
    pub(crate) fn camera(&self, kernel: &Field<f64, 2>) -> Result<Composition<T>> {
        let kernel = kernel.map(T::of);
        let blur = if self.valid {
            Convolution::valid(self.grid, &kernel)?
        } else {
            Convolution::new(self.grid, &kernel)?
        };
        blur.then(self.resampling.clone())
    }

    /// The penalty `‖D x‖²`, for the Laplacian `D`.
    pub(crate) fn smoothness(&self) -> Result<Term<T>> {
        Ok(Term::penalty(Convolution::laplacian(self.grid)?))
    }

    /// The rank of either prior: all but a border of zeros leave the level free.
    pub(super) fn rank(&self) -> usize {
        self.grid.sites() - usize::from(self.grid.boundary() != Boundary::Zero)
    }
}
