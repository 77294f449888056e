//! Whitening by a square root of the precision.
//!
//! For any invertible `R`, `w = A^½ R e` is white, where `A = R⁻ᵀ Q R⁻¹`. If `R` is a sparse
//! Cholesky factor, `A = I`. Otherwise `R` is a preconditioner, and a Chebyshev series stands for
//! the root, at about `3 √κ` products with `A`.
//!
//! None of this is trusted. The identity `‖w‖² = eᵀQ e`, with `Q` from the terms' definitions, is
//! confirmed on random vectors here, and on every draw later.

use std::borrow::Cow;

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::choice::{Choice, SERIES_ERROR};
use super::free_directions::FreeDirections;
use super::image::{Image, Layout, Visit, Whitening};
use super::precision::Precision;
use super::root::Root;
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector::{self, dot};
use crate::model::Model;
use crate::sampler::cheap_matrix;
use crate::solve::Series;
use crate::{Noise, Real, Result, Scratch, Stream};

/// Constraints on several sites take dense columns, of at most this many values in all.
const MAX_DENSE_VALUES: usize = 1 << 26;

pub(in crate::verify) struct ByPrecision {
    pub precision: Precision,
    root: Root,
    /// `A^½`, unless `A = I`.
    series: Option<Series>,
    free: Option<FreeDirections>,
    /// One image, or none if the model cannot be whitened.
    images: Vec<Image>,
    /// Why it cannot.
    pub obstacle: Option<String>,
    /// A diagonal matrix that is at least `Q`.
    pub precision_bound: Vec<f64>,
}

impl ByPrecision {
    /// Without `whiten`, it only serves as a preconditioner.
    pub(in crate::verify) fn new<T: Real>(model: &Model<T>, whiten: bool) -> Result<Self> {
        let precision = Precision::new(model)?;
        let mut whitening = Self {
            root: Root::diagonal(&precision),
            precision_bound: precision_bound(&precision)?,
            precision,
            series: None,
            free: None,
            images: Vec::new(),
            obstacle: None,
        };
        if whiten && let Err(error) = whitening.find_root(model) {
            whitening.obstacle = error.to_string().lines().next().map(String::from);
            whitening.images.clear();
        }
        Ok(whitening)
    }

    /// Takes the first root that is confirmed.
    fn find_root<T: Real>(&mut self, model: &Model<T>) -> Result<()> {
        let matrix = cheap_matrix(model).map(Cow::into_owned);
        // In `f32` the terms round their entries, and the assembled ones would not agree with them.
        if matrix.is_some() && T::EPS <= f64::EPSILON {
            self.precision.assembled = model.local().ok().map(|local| local.rows);
        }
        if matrix.is_some()
            && let Some(choice) = Choice::symmetric(&self.precision)
            && self.complete(choice).is_ok()
        {
            return Ok(());
        }
        let choice = Choice::cheapest(model, matrix, &mut self.precision)?;
        self.complete(choice)
    }

    /// Adds the constraints, and confirms the result.
    fn complete(&mut self, Choice { root, series }: Choice) -> Result<()> {
        self.root = root;
        self.series = series;
        let Precision {
            equations, extra, ..
        } = &self.precision;
        if equations.nrows() > 0 {
            ensure!(
                (equations.nrows() + extra.nrows()) * self.precision.sites() <= MAX_DENSE_VALUES,
                TooLarge,
                "{} constraints on several sites are too many to whiten",
                equations.nrows()
            );
            self.free = Some(FreeDirections::new(
                self.inverse_transpose(equations)?,
                self.inverse_transpose(extra)?,
            ));
        }
        let subtrees = match (&self.root, &self.series) {
            (Root::Factor(recursion), None) => Some(recursion.subtree_sizes()),
            _ => None,
        };
        self.images = vec![Image {
            layout: Layout::Sites { subtrees },
            precision_bound: self.precision_bound.clone(),
            error: self.error(),
        }];
        self.confirm_on_random_vectors()
    }

    fn error(&self) -> f64 {
        if self.series.is_some() {
            SERIES_ERROR
        } else {
            0.0
        }
    }

    /// `W⁻ᵀ = A^−½ R⁻ᵀ` times each row, as the columns of a matrix.
    fn inverse_transpose(&self, rows: &Sparse) -> Result<DMatrix<f64>> {
        let sites = self.precision.sites();
        let scratch = &mut Scratch::new();
        // These columns are subtracted from each other, so they need more digits than the root has.
        let inverse_root = self
            .series
            .as_ref()
            .map(|series| series.inverse_root_here(SERIES_ERROR.powi(2)))
            .transpose()?;
        let mut columns = DMatrix::zeros(sites, rows.nrows());
        for (row, column) in columns.as_mut_slice().chunks_exact_mut(sites).enumerate() {
            for (site, entry) in sparse::row(rows, row) {
                column[site] = entry;
            }
            self.root.solve_transposed(column, scratch);
            if let Some(series) = &inverse_root {
                self.apply_series(series, column, scratch)?;
            }
        }
        Ok(columns)
    }

    /// White noise tries the stiff directions. A solve turns it into a trial of the soft ones.
    fn confirm_on_random_vectors(&self) -> Result<()> {
        let sites = self.precision.sites();
        let scratch = &mut Scratch::new();
        let mut vectors = vec![0.0; 3 * sites];
        Stream::new(u64::MAX, 100).fill_normal(&mut vectors);
        let (rough, smooth) = vectors.split_at_mut(sites);
        let (typical, soft) = smooth.split_at_mut(sites);
        vector::update(rough, &self.precision.diagonal, |z, entry| z / entry.sqrt());
        self.root.solve(typical, scratch);
        self.precondition(soft, scratch);
        for e in vectors.chunks_exact_mut(sites) {
            self.precision.project(e);
        }
        let mut images = vectors.clone();
        self.whiten_in_place(&mut images, None, scratch)?;
        let mut product = vec![0.0; sites];
        for (e, w) in vectors.chunks_exact(sites).zip(images.chunks_exact(sites)) {
            self.precision.apply(e, &mut product, scratch)?;
            let energy = dot(e, &product);
            ensure!(
                self.confirms(e, w, energy, scratch),
                NotConverged,
                "the whitening gives a random vector the energy {:.6e}, but the terms give {energy:.6e}",
                dot(w, w)
            );
        }
        Ok(())
    }

    fn apply_series(
        &self,
        series: &Series,
        x: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<()> {
        let a = |x: &[f64], out: &mut [f64], scratch: &mut Scratch<f64>| {
            self.root.apply_scaled(&self.precision, x, out, scratch)
        };
        scratch.with(x.len(), |input, scratch| {
            input.copy_from_slice(x);
            x.fill(0.0);
            series.add_product(&a, input, x, scratch)
        })
    }

    fn whiten_in_place(
        &self,
        fields: &mut [f64],
        mut noise: Option<&mut Stream>,
        scratch: &mut Scratch<f64>,
    ) -> Result<()> {
        let sites = self.precision.sites();
        for e in fields.chunks_exact_mut(sites) {
            // Rounding may have moved a draw off its constraints. A test of its own looks at that.
            self.precision.project(e);
            if let Some(noise) = noise.as_deref_mut() {
                for &site in &self.precision.fixed {
                    noise.fill_normal(&mut e[site..=site]);
                    e[site] /= self.precision.diagonal[site].sqrt();
                }
            }
        }
        self.root.multiply(fields, scratch);
        if let Some(series) = &self.series {
            let draws = fields.par_chunks_exact_mut(sites);
            draws.try_for_each_init(Scratch::new, |scratch, x| {
                self.apply_series(series, x, scratch)
            })?;
        }
        if let Some(free) = &self.free {
            free.finish(fields, noise);
        }
        Ok(())
    }

    /// `x ← (RᵀR)⁻¹x`.
    pub(in crate::verify) fn precondition(&self, x: &mut [f64], scratch: &mut Scratch<f64>) {
        self.root.solve_transposed(x, scratch);
        self.root.solve(x, scratch);
    }

    /// Whether a solve with [`precondition`](Self::precondition) may take more than a few dozen steps.
    pub(in crate::verify) fn is_slow(&self) -> bool {
        self.images.is_empty()
            || self
                .series
                .as_ref()
                .is_some_and(|series| series.degree() > 64)
    }

    /// Whether [`precondition`](Self::precondition) is a confirmed solve.
    pub(in crate::verify) fn solves(&self) -> bool {
        !self.images.is_empty() && self.series.is_none() && self.free.is_none()
    }
}

impl Whitening for ByPrecision {
    fn images(&self) -> &[Image] {
        &self.images
    }

    fn whiten(
        &self,
        residuals: &[f64],
        noise: &mut Stream,
        scratch: &mut Scratch<f64>,
        visit: &mut Visit,
    ) -> Result<()> {
        scratch.with(residuals.len(), |images, scratch| {
            images.copy_from_slice(residuals);
            self.whiten_in_place(images, Some(noise), scratch)?;
            visit(0, images);
            Ok(())
        })
    }

    fn confirms(&self, e: &[f64], w: &[f64], energy: f64, scratch: &mut Scratch<f64>) -> bool {
        let mut length = dot(w, w);
        let mut allowed = 0.0;
        let at_fixed: f64 = self
            .precision
            .fixed
            .iter()
            .map(|&site| w[site].powi(2))
            .sum();
        if self.series.is_some() && at_fixed > 0.0 {
            // A circulant spreads the fresh noise of the fixed sites, so only its size is known.
            let count = self.precision.fixed.len() as f64;
            length -= count;
            allowed += count.max(10.0 * count.sqrt() + 50.0);
        } else {
            length -= at_fixed;
        }
        if let Some(free) = &self.free {
            length -= free.noise_in(w);
        }
        allowed += 2.5 * self.error() * dot(w, w) + 1e-9 * dot(w, w);
        let gap = (length - energy).abs();
        // A row of `Q e` sums a few dozen products, each rounded against `|Q| |e|`.
        gap <= allowed
            || gap
                <= allowed
                    + 64.0 * self.precision.epsilon * self.precision.scaled_square(e, scratch)
    }
}

/// The diagonal, times the greatest eigenvalue of `Q` scaled by it.
fn precision_bound(precision: &Precision) -> Result<Vec<f64>> {
    let scratch = &mut Scratch::new();
    let mut x = vec![0.0; precision.sites()];
    Stream::new(u64::MAX, 101).fill_normal(&mut x);
    vector::update(&mut x, &precision.diagonal, |z, entry| z / entry.sqrt());
    let mut product = x.clone();
    let mut greatest = 0.0;
    // A few steps of the power method come within a third of it, or the excess is in few directions.
    for _ in 0..8 {
        precision.apply(&x, &mut product, scratch)?;
        greatest = dot(&x, &product) / precision.scaled_square(&x, scratch);
        vector::update_with(&mut x, &product, &precision.diagonal, |_, value, entry| {
            value / entry
        });
    }
    Ok(precision
        .diagonal
        .iter()
        .map(|entry| 1.5 * greatest * entry)
        .collect())
}
