//! Operators seen in the Fourier domain.

use std::sync::Arc;

use num_complex::Complex;

use crate::field::{shape, widen};
use crate::linalg::fft::{Fft, complex};
use crate::{Field, Real};

/// An operator as a list of periodic filters, each followed by a choice of sites.
///
/// Blurs, masks, decimations and block means all have this form, and so do their compositions and
/// stacks. Samplers use it to find which terms are circulant, and to precondition the others.
#[derive(Clone, Debug)]
pub struct Symbol {
    /// In the order of the operator's outputs.
    pub(crate) bands: Vec<Band>,
    /// False if the operator departs from this form near the edges of the grid.
    pub(crate) exact: bool,
    /// If it departs from this form, a shift along each long axis that still only permutes its
    /// outputs.
    pub(crate) repeats: Option<Vec<usize>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Band {
    /// Absent for the identity.
    pub filter: Option<Arc<Filter>>,
    /// The site that each output reads. Absent when all are read in order.
    pub picks: Option<Arc<[u32]>>,
}

#[derive(Debug)]
pub(crate) struct Filter {
    /// Without axes of length 1.
    pub shape: Vec<usize>,
    /// Laid out like a spectrum.
    pub gains: Vec<Complex<f64>>,
    /// Whether applying it in space is cheaper than a pair of transforms.
    pub short: bool,
}

impl Filter {
    /// The filter with this response to an impulse at the origin.
    ///
    /// Gains that are zero but for the transform's round-off become zero, so that a frequency which
    /// no term sees is recognised in any units.
    pub(crate) fn new(shape: &[usize], response: &[f64], short: bool) -> Self {
        // No gain exceeds the sum of the sizes, and a transform adds a few roundings of that.
        let round_off = 8.0 * f64::EPSILON * response.iter().map(|value| value.abs()).sum::<f64>();
        let spectrum = Fft::new(shape).spectrum_of(response);
        let snap = |gain: &Complex<f64>| {
            if gain.l1_norm() <= round_off {
                Complex::ZERO
            } else {
                *gain
            }
        };
        Self {
            shape: shape::squeeze(shape),
            gains: complex(&spectrum).iter().map(snap).collect(),
            short,
        }
    }
}

impl Symbol {
    /// The symbol of the circulant operator that maps an impulse at the origin to `response`.
    pub fn circulant<T: Real, const D: usize>(response: &Field<T, D>) -> Self {
        let filter = Filter::new(&response.shape(), &widen(response.as_slice()), false);
        Self::single(Some(Arc::new(filter)), None)
    }

    pub(crate) fn single(filter: Option<Arc<Filter>>, picks: Option<Arc<[u32]>>) -> Self {
        Self {
            bands: vec![Band { filter, picks }],
            exact: true,
            repeats: None,
        }
    }

    /// The symbol of `self` followed by `next`, for an input of `sites` values.
    pub(crate) fn then(&self, next: &Self, sites: usize) -> Option<Self> {
        let [first] = self.bands.as_slice() else {
            return None;
        };
        let follow = |second: &Band| {
            let filter = match (&first.filter, &second.filter) {
                (filter, None) => filter.clone(),
                // A filter does not commute with a choice of sites.
                _ if first.picks.is_some() => return None,
                (None, filter) => filter.clone(),
                (Some(a), Some(b)) if a.shape == b.shape && shape::len(&a.shape) == sites => {
                    let gains = a.gains.iter().zip(&b.gains).map(|(a, b)| a * b).collect();
                    Some(Arc::new(Filter {
                        shape: a.shape.clone(),
                        gains,
                        short: a.short && b.short,
                    }))
                }
                _ => return None,
            };
            let picks = match (&first.picks, &second.picks) {
                (Some(first), Some(second)) => {
                    Some(second.iter().map(|&at| first[at as usize]).collect())
                }
                (first, second) => first.as_ref().or(second.as_ref()).cloned(),
            };
            Some(Band { filter, picks })
        };
        let bands = next.bands.iter().map(follow).collect::<Option<_>>()?;
        let repeats = next
            .repeats
            .clone()
            .filter(|_| self.exact && first.picks.is_none());
        Some(Self {
            bands,
            exact: self.exact && next.exact,
            repeats,
        })
    }
}
