//! A term `m = M x + n` with `n ~ N(0, R)`, so that `Qₖ = Mᵀ R⁻¹ M` and `bₖ = Mᵀ R⁻¹ m`.
//!
//! `M`, `m` and `R` are `operator`, `target` and `noise`. They are one of the triples of Orieux,
//! Féron and Giovannelli (2012), at weight 1.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::part::{Part, extend};
use super::quadratic::{Definition, QuadraticTerm, Spectrum, WeightedBand};
use super::{Constraint, NoiseLaw, Whitener};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::operator::{Symbol, check_adjoint, check_forms};
use crate::{Noise, Operator, Real, Result, Scratch, Values};

/// Correlated noise fills `Qₖ`, so beyond this many data no matrix is offered. The dense whitener
/// then takes 8 MB.
const MAX_CORRELATED: usize = 1024;

/// Products for each unknown beyond which forming `Qₖ` is not worth it. A datum that reads `n`
/// sites costs `n²`, so this admits a kernel of 64 entries at every site.
const MAX_COUPLINGS: usize = 5000;

#[derive(Clone)]
pub(super) struct Measurement<T> {
    operator: Arc<dyn Operator<T>>,
    noise: Arc<Whitener<T>>,
    /// Whether it is a penalty, whose zeros are no data.
    pub is_prior: bool,
    target: Vec<T>,
    rhs: Option<Vec<T>>,
    exact: Option<Constraint>,
}

impl<T: Real> Measurement<T> {
    pub(super) fn new(
        operator: Arc<dyn Operator<T>>,
        data: Option<Values<T>>,
        mut noise: NoiseLaw<T>,
        grid: &[usize],
    ) -> Result<Self> {
        let (input, output) = (operator.input_shape(), operator.output_shape());
        ensure!(
            shape::agree(input, grid),
            Shape,
            "the operator takes {} values, but the field is {}",
            shape::text(input),
            shape::text(grid)
        );
        check_adjoint(&*operator)?;
        check_forms(&*operator)?;
        let mut target = match data {
            Some(data) => data.shaped(output, "the data")?,
            None => vec![T::zero(); operator.output_len()],
        };
        if let Some(at) = target.iter().position(|value| value.is_infinite()) {
            return Err(error!(
                NotFinite,
                "datum {} is infinite in {}",
                shape::site_text(output, at),
                T::NAME
            ));
        }
        let exact = noise.take_exact(&target);
        let noise = Arc::new(noise.prepare(&mut target, output)?);
        let mut measurement = Self {
            exact: equations(&*operator, &target, &exact)?,
            operator,
            noise,
            is_prior: false,
            target,
            rhs: None,
        };
        measurement.rhs = measurement.find_rhs()?;
        Ok(measurement)
    }

    /// `Mᵀ R⁻¹ m`, unless the data `m` are all zero.
    fn find_rhs(&self) -> Result<Option<Vec<T>>> {
        if self.target.iter().all(|value| value.is_zero()) {
            return Ok(None);
        }
        let scratch = &mut Scratch::new();
        let mut weighed = self.target.clone();
        let mut rhs = vec![T::zero(); self.operator.input_len()];
        self.noise.weigh(&mut weighed, scratch);
        self.operator
            .try_apply_adjoint(&weighed, &mut rhs, scratch)?;
        Ok(Some(rhs))
    }

    /// The number of data with a precision above zero.
    fn measured(&self) -> usize {
        (0..self.target.len())
            .filter(|&datum| self.noise.precision(datum) != Some(0.0))
            .count()
    }

    /// `out += factor · Mᵀ y`, for the `y` that `fill` writes.
    fn add_adjoint(
        &self,
        factor: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
        fill: impl FnOnce(&mut [T], &mut Scratch<T>) -> Result<()>,
    ) -> Result<()> {
        scratch.with(self.target.len() + out.len(), |room, scratch| {
            let (data, field) = room.split_at_mut(self.target.len());
            fill(data, scratch)?;
            self.operator.try_apply_adjoint(data, field, scratch)?;
            vector::add_scaled(out, factor, field);
            Ok(())
        })
    }

    /// With independent noise, each filter of the symbol collects a weight at every site that it is
    /// read at.
    fn weighted_bands(&self, symbol: &Symbol) -> Option<Vec<WeightedBand>> {
        let sites = self.operator.input_len();
        let mut bands: Vec<WeightedBand> = Vec::new();
        let mut data = 0..self.target.len();
        for band in &symbol.bands {
            let address = band.filter.as_ref().map(Arc::as_ptr);
            let known = bands
                .iter()
                .position(|known| known.filter.as_ref().map(Arc::as_ptr) == address);
            let index = known.unwrap_or_else(|| {
                bands.push(WeightedBand {
                    filter: band.filter.clone(),
                    weights: vec![0.0; sites],
                });
                bands.len() - 1
            });
            for output in 0..band.picks.as_ref().map_or(sites, |picks| picks.len()) {
                let site = band
                    .picks
                    .as_ref()
                    .map_or(output, |picks| picks[output] as usize);
                bands[index].weights[site] += self.noise.precision(data.next()?)?;
            }
        }
        data.is_empty().then_some(bands)
    }
}

/// `M x = target` in these rows, if there are any.
fn equations<T: Real>(
    operator: &dyn Operator<T>,
    target: &[T],
    rows: &[usize],
) -> Result<Option<Constraint>> {
    if rows.is_empty() {
        return Ok(None);
    }
    let sites = operator.input_len();
    let mut entries: Vec<Vec<(usize, f64)>> = Vec::with_capacity(rows.len());
    if let Some(matrix) = operator.sparse() {
        entries.extend(rows.iter().map(|&row| sparse::row(&matrix, row).collect()));
    } else {
        crate::memory::require(32.0 * rows.len() as f64 * sites as f64, "the exact data")?;
        let (mut unit, mut row) = (vec![T::zero(); target.len()], vec![T::zero(); sites]);
        for &datum in rows {
            unit[datum] = T::one();
            operator.try_apply_adjoint(&unit, &mut row, &mut Scratch::new())?;
            unit[datum] = T::zero();
            let all = row.iter().map(|value| value.widen()).enumerate();
            entries.push(all.filter(|entry| entry.1 != 0.0).collect());
        }
    }
    let matrix = sparse::from_rows(rows.len(), sites, |at, row| row.append(&mut entries[at]));
    let values: Vec<f64> = rows.iter().map(|&row| target[row].widen()).collect();
    Constraint::new(&matrix, values).map(Some)
}

/// `Mᵀ R⁻¹ M`, or the same for the operator `M Z`.
pub(super) fn information<T: Real>(
    operator: &dyn Operator<T>,
    noise: &Whitener<T>,
    z: Option<&Sparse>,
) -> Option<Sparse> {
    let data = operator.output_len();
    let independent = noise.is_independent();
    if !independent && data > MAX_CORRELATED {
        return None;
    }
    let mut matrix = operator.sparse()?;
    if (matrix.nrows(), matrix.ncols()) != (data, operator.input_len()) {
        return None;
    }
    let precision = |datum: usize| noise.precision(datum).unwrap_or(1.0);
    if let Some(z) = z {
        let measured = matrix.filter(|datum, _, _| precision(datum) != 0.0);
        matrix = sparse::product(&measured, |_| 1.0, z);
    }
    if !independent {
        let mut whitener = DMatrix::<T>::identity(data, data);
        let mut scratch = Scratch::new();
        for column in whitener.as_mut_slice().chunks_exact_mut(data.max(1)) {
            noise.whiten(column, false, &mut scratch);
        }
        matrix = sparse::product(&sparse::from_dense(&whitener), |_| 1.0, &matrix);
    }
    Some(sparse::product(&matrix.transpose(), precision, &matrix))
}

/// Whether each datum is the value at one site.
fn picks_sites(symbol: &Symbol) -> bool {
    symbol.exact && symbol.bands.iter().all(|band| band.filter.is_none())
}

impl<T: Real> QuadraticTerm<T> for Measurement<T> {
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_adjoint(weight, out, scratch, |data, scratch| {
            self.operator.try_apply(x, data, scratch)?;
            self.noise.weigh(data, scratch);
            Ok(())
        })
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_adjoint(scale, out, scratch, |data, scratch| {
            // Step P, equation (4): `η = m + n`, with `n ~ N(0, R)`. Only `Mᵀ R⁻¹ n ~ N(0, Qₖ)` is
            // needed, and `R⁻¹ n` has the law of `Wᵀ z`, for white `z` and `Wᵀ W = R⁻¹`.
            noise.fill_normal(data);
            self.noise.whiten(data, true, scratch);
            Ok(())
        })
    }

    fn add_residual(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        self.add_adjoint(-1.0, out, scratch, |misfit, scratch| {
            self.operator.try_apply(x, misfit, scratch)?;
            vector::add_scaled(misfit, -1.0, &self.target);
            self.noise.weigh(misfit, scratch);
            Ok(())
        })
    }

    fn part(&self, grid: &[usize]) -> Option<Part> {
        // A long filter's matrix is worth its memory only for the sake of the extra digits.
        if !T::IS_EXTENDED {
            self.reach(grid)?;
        }
        let precisions = (0..self.target.len()).map(|datum| self.noise.precision(datum));
        Some(Part::Data {
            precisions: precisions.collect::<Option<_>>()?,
            m: self.operator.sparse()?,
            target: extend(&self.target),
        })
    }

    fn exact_data(&self) -> Option<&Constraint> {
        self.exact.as_ref()
    }

    fn warnings(&self) -> &[String] {
        match &*self.noise {
            Whitener::Full { warnings, .. } => warnings,
            _ => &[],
        }
    }

    fn rhs(&self) -> Option<&[T]> {
        self.rhs.as_deref()
    }

    fn energy(&self, x: &[T], scratch: &mut Scratch<T>) -> Result<Option<f64>> {
        scratch.with(self.target.len(), |misfit, scratch| {
            self.operator.try_apply(x, misfit, scratch)?;
            vector::add_scaled(misfit, -1.0, &self.target);
            self.noise.whiten(misfit, false, scratch);
            Ok(Some(vector::dot(misfit, misfit)))
        })
    }

    fn degrees(&self) -> Option<usize> {
        if !self.is_prior {
            return Some(self.measured());
        }
        if let Some(rank) = self.operator.rank()
            && self.measured() == self.target.len()
        {
            return Some(rank);
        }
        super::rank::rank(&self.sparse()?)
    }

    fn has_data(&self) -> bool {
        !self.is_prior
    }

    fn simulated(
        &self,
        x: &[T],
        weight: f64,
        noise: &mut dyn Noise<T>,
    ) -> Result<Option<Arc<dyn QuadraticTerm<T>>>> {
        if self.is_prior {
            return Ok(None);
        }
        ensure!(
            self.exact.is_none(),
            Unsupported,
            "exact data cannot be simulated afresh, since they would never change"
        );
        let mut simulated = self.clone();
        let mut error = self.target.clone();
        self.operator
            .try_apply(x, &mut simulated.target, &mut Scratch::new())?;
        noise.fill_normal(&mut error);
        self.noise.colour(&mut error);
        vector::add_scaled(&mut simulated.target, weight.sqrt().recip(), &error);
        simulated.rhs = simulated.find_rhs()?;
        Ok(Some(Arc::new(simulated)))
    }

    fn with_precisions(&self, precisions: Vec<T>) -> Result<Option<Arc<dyn QuadraticTerm<T>>>> {
        let mut changed = self.clone();
        changed.noise = Arc::new(Whitener::Diagonal { precisions });
        changed.rhs = changed.find_rhs()?;
        Ok(Some(Arc::new(changed)))
    }

    fn with_white_noise(&self) -> Option<Arc<dyn QuadraticTerm<T>>> {
        self.noise.is_independent().then_some(())?;
        Some(Arc::new(Self {
            operator: self.operator.clone(),
            noise: Arc::new(Whitener::White),
            is_prior: self.is_prior,
            target: vec![T::zero(); self.target.len()],
            rhs: None,
            exact: None,
        }))
    }

    fn sparse(&self) -> Option<Sparse> {
        information(&*self.operator, &self.noise, None)
    }

    fn pointwise(&self) -> Option<Vec<f64>> {
        let symbol = self.operator.symbol().filter(picks_sites)?;
        Some(self.weighted_bands(&symbol)?.pop()?.weights)
    }

    fn reach(&self, grid: &[usize]) -> Option<usize> {
        let symbol = self.operator.symbol();
        if symbol.as_ref().is_some_and(picks_sites) && self.noise.is_independent() {
            return Some(0);
        }
        let bands = symbol.map_or(Vec::new(), |symbol| symbol.bands);
        let long_filter = bands
            .iter()
            .flat_map(|band| &band.filter)
            .any(|filter| !filter.short);
        if long_filter || !self.noise.is_independent() {
            return None;
        }
        let matrix = self.operator.sparse()?;
        let couplings: usize = matrix.row_iter().map(|row| row.nnz().pow(2)).sum();
        (couplings <= MAX_COUPLINGS * matrix.ncols()).then(|| sparse::reach(&matrix, grid, false))
    }

    fn spectrum(&self, grid: &[usize]) -> Option<Spectrum> {
        let symbol = self.operator.symbol()?;
        let grid = shape::squeeze(grid);
        if symbol
            .bands
            .iter()
            .flat_map(|band| &band.filter)
            .any(|filter| filter.shape != grid)
        {
            return None;
        }
        let repeats = symbol
            .repeats
            .clone()
            .filter(|_| matches!(*self.noise, Whitener::White));
        let mut spectrum = Spectrum {
            repeats,
            ..Spectrum::zero(&grid, symbol.exact)
        };
        if let Whitener::Circulant { precisions, .. } = &*self.noise {
            let [band] = symbol.bands.as_slice() else {
                return None;
            };
            if band.picks.is_some() || shape::squeeze(self.operator.output_shape()) != grid {
                return None;
            }
            let power = |at: usize| {
                band.filter
                    .as_ref()
                    .map_or(1.0, |filter| filter.gains[at].norm_sqr())
            };
            spectrum.circulant = precisions
                .iter()
                .enumerate()
                .map(|(at, precision)| precision * power(at))
                .collect();
            return Some(spectrum);
        }
        for band in self.weighted_bands(&symbol)? {
            if band.weights.iter().all(|&weight| weight == band.weights[0]) {
                band.add_nearest_circulant(&mut spectrum.circulant);
            } else {
                spectrum.bands.push(band);
            }
        }
        Some(spectrum)
    }

    fn definition(&self) -> Definition<'_, T> {
        Definition::Measurement {
            operator: &*self.operator,
            noise: &self.noise,
            target: &self.target,
        }
    }
}
