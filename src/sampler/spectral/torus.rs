//! A torus on which a kernel is circulant and positive semidefinite.

use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::fft::{Fft, complex, even_spectrum, fast_len, orthant_of};
use crate::model::{on_orthant, wrapped};
use crate::{Kernel, Result, memory};

/// A torus of this many sites takes about 4 GB to set up.
pub(in crate::sampler) const MAX_SITES: usize = 1 << 27;

/// The torus may grow to this many times its least size. More would suit longer ranges, but would
/// take longer to refuse a kernel that never embeds.
const MAX_GROWTH: usize = 4096;

/// The transform's round-off in an eigenvalue, against the sum of the kernel's absolute values. It
/// is a few `ε`, and 16 is a margin.
pub(in crate::sampler) const ROUND_OFF: f64 = 16.0 * f64::EPSILON;

/// The least torus on which the lags from `1 − side` to `side − 1` do not wrap onto each other.
pub(in crate::sampler) fn around(grid: &[usize]) -> Vec<usize> {
    let doubled = |&side: &usize| if side == 1 { 1 } else { fast_len(2 * side - 1) };
    grid.iter().map(doubled).collect()
}

/// The same, but shorter along an axis on which the kernel dies away within the grid. Lags then
/// wrap onto each other only where it is lost in round-off.
pub(super) fn around_kernel(grid: &[usize], kernel: &Kernel) -> Vec<usize> {
    let mut torus = around(grid);
    for (axis, (length, &side)) in torus.iter_mut().zip(grid).enumerate() {
        let support = kernel.support(axis).ceil();
        if support < (side - 1) as f64 {
            *length = fast_len(side + support as usize);
        }
    }
    torus
}

/// Lengthens the shortest axes by half. The kernel then has farther to decay before it wraps.
pub(in crate::sampler) fn lengthen(torus: &mut [usize]) {
    let shortest = torus.iter().copied().filter(|&side| side > 1).min();
    for side in torus.iter_mut().filter(|side| **side > 1) {
        *side = fast_len(shortest.unwrap_or(1) * 3 / 2).max(*side);
    }
}

/// The first torus from this one on that serves, and the eigenvalues on it.
pub(in crate::sampler) fn embed(
    kernel: &Kernel,
    mut torus: Vec<usize>,
    weight: f64,
    max_sites: usize,
) -> Result<(Vec<usize>, Vec<f64>)> {
    let mut worst = f64::NAN;
    let max_sites = (MAX_GROWTH * shape::len(&torus)).min(max_sites);
    while shape::len(&torus) <= max_sites {
        memory::require(32.0 * shape::len(&torus) as f64, "the torus")?;
        let (mut eigenvalues, size) = spectrum(kernel, &torus, weight)?;
        worst = eigenvalues.iter().copied().fold(0.0, f64::min) / size;
        if worst >= -ROUND_OFF {
            for eigenvalue in &mut eigenvalues {
                *eigenvalue = eigenvalue.max(0.0);
            }
            return Ok((torus, eigenvalues));
        }
        lengthen(&mut torus);
    }
    ensure!(
        !worst.is_nan(),
        TooLarge,
        "the torus would have more than {max_sites} sites"
    );
    Err(error!(
        Unsupported,
        "on the largest torus allowed, an eigenvalue is still {worst:.1e} of the greatest: the \
         kernel reaches too far, or is not positive definite"
    ))
}

/// The eigenvalues of the wrapped kernel, and the sum of its absolute values.
fn spectrum(kernel: &Kernel, torus: &[usize], weight: f64) -> Result<(Vec<f64>, f64)> {
    let Some(orthant) = on_orthant(kernel, torus, weight)? else {
        let values = wrapped(kernel, torus, weight)?;
        let size = values.iter().map(|value| value.abs()).sum();
        let spectrum = Fft::new(torus).spectrum_of(&values);
        drop(values);
        let eigenvalues = complex(&spectrum).iter().map(|value| value.re);
        return Ok((eigenvalues.collect(), size));
    };
    // A lag stands for its mirror image too, unless it is its own.
    let copies = |(&at, &side): (&usize, &usize)| if at == 0 || 2 * at == side { 1.0 } else { 2.0 };
    let (mut values, mut size) = (orthant.iter(), 0.0);
    shape::for_each(&orthant_of(torus), |at| {
        let copies: f64 = at.iter().zip(torus).map(copies).product();
        size += values.next().map_or(0.0, |value| copies * value.abs());
    });
    Ok((even_spectrum(torus, orthant), size))
}
