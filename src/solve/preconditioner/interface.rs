//! What a preconditioner does.

use std::sync::Arc;

use crate::error::ensure;
use crate::linalg::vector::dot;
use crate::{Noise, Real, Result, Scratch, Stream};

/// A preconditioner `M`: a matrix that is close to `Q` and easy to solve with.
///
/// It changes the cost of a solve, and not its answer. It must be symmetric and positive definite,
/// and the same linear map at every call. `examples/own_preconditioner.rs` has one.
pub trait Precondition<T: Real>: Send + Sync {
    /// Overwrites `z` with `M⁻¹r`. Both are fields in row-major order.
    fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) -> Result<()>;
}

impl<T: Real, P: Precondition<T> + ?Sized> Precondition<T> for Box<P> {
    fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        (**self).precondition(r, z, scratch)
    }
}

impl<T: Real, P: Precondition<T> + ?Sized> Precondition<T> for Arc<P> {
    fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        (**self).precondition(r, z, scratch)
    }
}

pub(super) fn check_lengths<T>(r: &[T], z: &[T], sites: usize) -> Result<()> {
    ensure!(
        r.len() == sites && z.len() == sites,
        Shape,
        "the preconditioner is for {sites} unknowns, but r has {} and z has {}",
        r.len(),
        z.len()
    );
    Ok(())
}

/// Checks that `uᵀM⁻¹v = vᵀM⁻¹u` on fixed random vectors. The error bound of a solve needs that.
pub(crate) fn check_symmetry<T: Real>(
    preconditioner: &dyn Precondition<T>,
    sites: usize,
) -> Result<()> {
    let probe = |number: u64| -> Result<_> {
        let mut r = vec![T::zero(); sites];
        Stream::new(0, number).fill_normal(&mut r);
        // A map that adds to its output, or skips part of it, leaves a NaN behind.
        let mut z = vec![T::nan(); sites];
        preconditioner.precondition(&r, &mut z, &mut Scratch::new())?;
        Ok((r, z))
    };
    let (u, solved_u) = probe(0)?;
    let (v, solved_v) = probe(1)?;
    let (left, right) = (dot(&u, &solved_v), dot(&v, &solved_u));
    ensure!(
        left.is_finite() && right.is_finite(),
        NotFinite,
        "the preconditioner gives values that are not finite; it must overwrite the whole of z"
    );
    // Either product has a standard deviation of about this size. A solve inside the
    // preconditioner may lose half the digits.
    let scale = dot(&solved_u, &solved_u).sqrt();
    ensure!(
        (left - right).abs() <= T::EPS.sqrt().max(1e-6) * scale,
        NotSymmetric,
        "the preconditioner is not a symmetric linear map: for random u and v, \
         uᵀM⁻¹v = {left:.6e} but vᵀM⁻¹u = {right:.6e}"
    );
    Ok(())
}
