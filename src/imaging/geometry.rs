//! The grid on which the scene is estimated, and the operators on it.

use std::sync::Arc;

use super::alignment::Alignment;
use super::psf::Psf;
use super::resampling::Resampling;
use super::settings::{Border, Settings};
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::fft::fast_len;
use crate::operator::{Composition, Convolution, Extent, laplacian_kernel};
use crate::{Boundary, Operator, Real, Result, Scratch, Term};

/// With an open border, the pixels between opposite edges that no frame sees. They let the prior
/// get from one edge to the other without strain. A wider gap ties the edges less, and adds
/// unknowns that no data inform. In a volume those would outnumber the rest.
const GAP: usize = 12;
const VOLUME_GAP: usize = 4;

/// On a torus any shift has a meaning. This limit keeps positions precise to 10⁻⁷ of a pixel.
const MAX_SHIFT: f64 = 1e9;

#[derive(Clone)]
pub(crate) struct Geometry<T> {
    /// Two sides, or three for a volume.
    pub shape: Vec<usize>,
    pub boundary: Boundary,
    /// The shape of the part of the grid that is aligned with the frames.
    pub view: Vec<usize>,
    /// The first site of that part.
    corner: Vec<usize>,
    /// Whether the blur keeps only the outputs that need nothing from beyond the grid.
    valid: bool,
    pub(super) resampling: Arc<Resampling<T>>,
}

impl<T: Real> Geometry<T> {
    /// For frames of this shape, under a kernel of these sides. If it has three, the frames are the
    /// planes of a volume.
    pub(crate) fn new(
        frame: [usize; 2],
        sides: &[usize],
        settings: &Settings,
        alignments: &[Alignment],
    ) -> Result<Self> {
        let Settings { factor, border, .. } = *settings;
        let plane = frame.map(|side| (factor * side as f64).round() as usize);
        for (index, Alignment { shift, .. }) in alignments.iter().enumerate() {
            let inside = border == Border::Periodic
                || (0..2).all(|axis| shift[axis].abs() <= plane[axis] as f64);
            ensure!(
                inside && shift.iter().all(|shift| shift.abs() < MAX_SHIFT),
                Invalid,
                "the shift {shift:?} of frame {} is not within the scene",
                index + 1
            );
        }
        let depth = (sides.len() == 3).then_some(alignments.len());
        let view: Vec<usize> = depth.into_iter().chain(plane).collect();
        shape::checked_len(&view)?;

        // An open border has room for every position that a frame sees, the blur and the gap.
        let span = |axis: usize| {
            let (mut least, mut most) = (0.0, (plane[axis] - 1) as f64);
            for alignment in alignments {
                for corner in [[0, 0], [0, 1], [1, 0], [1, 1]] {
                    let at = [0, 1].map(|axis| corner[axis] * (frame[axis] - 1));
                    let position = alignment.positions(frame, factor)(at)[axis];
                    (least, most) = (position.min(least), position.max(most));
                }
            }
            (most.ceil() - least.floor()) as usize
        };
        let spans = depth
            .map(|depth| depth - 1)
            .into_iter()
            .chain([span(0), span(1)]);
        let gap = if depth.is_some() { VOLUME_GAP } else { GAP };
        let (shape, boundary): (Vec<usize>, _) = match border {
            Border::Open => {
                let open = spans
                    .zip(sides)
                    .map(|(span, side)| fast_len(span + side + gap));
                (open.collect(), Boundary::Periodic)
            }
            Border::Periodic => (view.clone(), Boundary::Periodic),
            Border::Reflect => (view.clone(), Boundary::Reflect),
            Border::Zero => (view.clone(), Boundary::Zero),
            Border::Valid => {
                let wider = view.iter().zip(sides).map(|(view, side)| view + side - 1);
                (wider.collect(), Boundary::Reflect)
            }
        };
        shape::checked_len(&shape)?;
        let valid = border == Border::Valid;
        let corner = sides
            .iter()
            .map(|side| if valid { side - 1 - side / 2 } else { 0 });
        let blurred = if valid { &view } else { &shape };
        Ok(Self {
            resampling: Arc::new(Resampling::new(
                blurred, boundary, frame, factor, alignments,
            )),
            corner: corner.collect(),
            shape,
            boundary,
            view,
            valid,
        })
    }

    pub(crate) fn sites(&self) -> usize {
        shape::len(&self.shape)
    }

    /// A convolution on the grid, with its boundary.
    pub(super) fn convolution<U: Real>(
        &self,
        sides: &[usize],
        kernel: &[f64],
    ) -> Result<Convolution<U>> {
        Convolution::on(&self.shape, sides, kernel, Extent::Same(self.boundary))
    }

    /// The forward model `A = P H`, from the scene to the stack of frames.
    pub(crate) fn camera(&self, psf: &Psf) -> Result<Composition<T>> {
        let blur = match self.valid {
            true => Convolution::on(&self.shape, psf.shape(), psf.values(), Extent::Valid)?,
            false => self.convolution(psf.shape(), psf.values())?,
        };
        blur.then(self.resampling.clone())
    }

    /// `Pᵀ y`, on the whole grid.
    pub(super) fn back_projection(&self, frames: &[T]) -> Result<Vec<T>> {
        let mut spread = vec![T::zero(); self.resampling.input_len()];
        self.resampling
            .try_apply_adjoint(frames, &mut spread, &mut Scratch::new())?;
        if !self.valid {
            return Ok(spread);
        }
        let mut field = vec![T::zero(); self.sites()];
        for (site, value) in self.view_sites().into_iter().zip(spread) {
            field[site] = value;
        }
        Ok(field)
    }

    /// The sites that are aligned with a frame of shift zero, in row-major order.
    pub(super) fn view_sites(&self) -> Vec<usize> {
        shape::map(&self.view, |at| {
            shape::index(
                &self.shape,
                at.iter().zip(&self.corner).map(|(at, corner)| at + corner),
            )
        })
    }

    pub(crate) fn laplacian<U: Real>(&self) -> Result<Convolution<U>> {
        let axes = self.shape.len();
        self.convolution(&vec![3; axes], &laplacian_kernel(axes))
    }

    /// The penalty `‖D x‖²`, for the Laplacian `D`.
    pub(crate) fn smoothness(&self) -> Result<Term<T>> {
        Ok(Term::penalty(self.laplacian()?))
    }

    /// The rank of either prior: all but a border of zeros leave the level free.
    pub(super) fn rank(&self) -> usize {
        self.sites() - usize::from(self.boundary != Boundary::Zero)
    }
}
