//! From a whitening of `Q̃ = Q + EᵀE` to one of `Q` under the constraints `C e = 0`.
//!
//! Let `WᵀW = Q̃` and `v = W e`. The constraints keep `v` orthogonal to the columns of `W⁻ᵀCᵀ`,
//! which have the orthonormal basis `U`. On the rest, `v` has the precision `I − G Gᵀ`, with
//! `G = (I − U Uᵀ) W⁻ᵀEᵀ`. So `w = (I − G Gᵀ)^½ v + U z` is white, for fresh white noise `z`.

use nalgebra::{DMatrix, DMatrixViewMut};

use crate::{Noise, Stream};

pub(super) struct FreeDirections {
    u: DMatrix<f64>,
    /// `H`, with `(I − G Gᵀ)^½ = I − H Hᵀ`.
    h: DMatrix<f64>,
}

impl FreeDirections {
    /// From `W⁻ᵀCᵀ` and `W⁻ᵀEᵀ`.
    pub(super) fn new(constraints: DMatrix<f64>, extra: DMatrix<f64>) -> Self {
        let u = constraints.qr().q();
        let mut h = &extra - &u * u.tr_mul(&extra);
        if h.ncols() > 0 {
            // For a squared singular value `s` of `G`, `1 − √(1 − s) = s/(1 + √(1 − s))`.
            let eigen = (h.transpose() * &h).symmetric_eigen();
            let scales = eigen
                .eigenvalues
                .map(|s| (1.0 + (1.0 - s).max(0.0).sqrt()).sqrt().recip());
            h = h * eigen.eigenvectors * DMatrix::from_diagonal(&scales);
        }
        Self { u, h }
    }

    /// Takes each `v` to `w`. Without noise, the part along `U` is left at zero.
    pub(super) fn finish(&self, images: &mut [f64], noise: Option<&mut Stream>) {
        let sites = self.u.nrows();
        let count = images.len() / sites;
        let mut v = DMatrixViewMut::from_slice(images, sites, count);
        let along_h = self.h.tr_mul(&v);
        v.gemm(-1.0, &self.h, &along_h, 1.0);
        let mut z = DMatrix::zeros(self.u.ncols(), count);
        if let Some(noise) = noise {
            noise.fill_normal(z.as_mut_slice());
        }
        z -= self.u.tr_mul(&v);
        v.gemm(1.0, &self.u, &z, 1.0);
    }

    /// The squared length of the part of `w` that is fresh noise.
    pub(super) fn noise_in(&self, w: &[f64]) -> f64 {
        self.u
            .tr_mul(&nalgebra::DVectorView::from_slice(w, w.len()))
            .norm_squared()
    }
}
