//! A model's constraints and terms as data `y = M x + noise`, with independent noise.
//!
//! A prior of precision `L Lᵀ` and mean `c` is the data `Lᵀc = Lᵀx + noise`.

use nalgebra::DMatrix;

use crate::error::error;
use crate::field::{root_of, widen};
use crate::linalg::dense::Root;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::part::extend;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::model::{CovarianceTerm, Model, Whitener};
use crate::{DoubleDouble, Operator, Real, Result, Scratch};

pub(super) struct Data {
    /// The constraints come first.
    pub data: Vec<Datum>,
    pub exact: usize,
    /// The share of `b` that was given outright.
    pub rhs: Vec<DoubleDouble>,
}

pub(super) struct Datum {
    pub row: Vec<(usize, f64)>,
    pub value: DoubleDouble,
    /// One over the standard deviation of its noise, or 1 if it is exact.
    pub scale: DoubleDouble,
    /// How many times the rounding of one entry the row may be off.
    pub roundings: f64,
    /// For a prior's row, its [size](Self::size) at the prior's mean.
    pub centre: f64,
}

impl Datum {
    /// What a field predicts for it, whitened.
    pub(super) fn of<W: Real>(&self, x: &[W]) -> W {
        let terms = self.row.iter().map(|&(site, entry)| W::of(entry) * x[site]);
        terms.sum::<W>() * W::from_double_double(self.scale)
    }

    pub(super) fn whitened<W: Real>(&self) -> W {
        W::from_double_double(self.value * self.scale)
    }

    /// About the size of the terms of that sum, for a field of these sizes.
    pub(super) fn size(&self, sizes: &[f64]) -> f64 {
        let squares = self
            .row
            .iter()
            .map(|&(site, entry)| (entry * sizes[site]).powi(2));
        squares.sum::<f64>().sqrt() * self.scale.high()
    }
}

impl Data {
    /// It fails if a prior is indefinite by itself.
    pub(super) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let mut all = Self {
            data: Vec::new(),
            exact: 0,
            rhs: vec![DoubleDouble::ZERO; model.sites()],
        };
        if let Some(constraints) = &model.constraints {
            all.push(
                &constraints.matrix,
                &extend(&constraints.values),
                |_| 1.0.into(),
                1.0,
            );
            all.exact = all.data.len();
        }
        for (term, weight) in model.weighted_terms() {
            match term.definition() {
                Definition::Measurement {
                    operator,
                    noise,
                    target,
                } => all.add_measurement(&matrix_of(operator)?, noise, &extend(target), weight)?,
                Definition::Covariance(term) => all.add_covariance(term, weight)?,
                Definition::Kernel(term) => all.add_covariance(term.dense()?, weight)?,
                Definition::Spatial(term) => all.add_covariance(term.dense()?, weight)?,
                _ => all.add_precision(term, weight)?,
            }
        }
        Ok(all)
    }

    fn push(
        &mut self,
        rows: &Sparse,
        values: &[DoubleDouble],
        scale: impl Fn(usize) -> DoubleDouble,
        roundings: f64,
    ) {
        let data = values.iter().enumerate().map(|(at, &value)| Datum {
            row: sparse::row(rows, at).collect(),
            scale: scale(at),
            value,
            roundings,
            centre: 0.0,
        });
        self.data
            .extend(data.filter(|datum| datum.scale.high() > 0.0));
    }

    fn add_measurement<T: Real>(
        &mut self,
        rows: &Sparse,
        noise: &Whitener<T>,
        values: &[DoubleDouble],
        weight: f64,
    ) -> Result<()> {
        let of_weight: DoubleDouble = root_of(weight);
        let covariance = match noise {
            Whitener::Full { covariance, .. } => covariance.clone(),
            Whitener::Circulant { covariance, .. } => DMatrix::from(&matrix_of(covariance)?),
            Whitener::White | Whitener::Diagonal { .. } => {
                let scale = |at| of_weight * root_of(noise.precision(at).unwrap_or(1.0));
                self.push(rows, values, scale, 1.0);
                return Ok(());
            }
        };
        let root = Root::new(
            covariance.as_slice(),
            values.len(),
            "the noise's covariance",
        )?;
        let whitener = inverse_of(&root)?;
        let rows = sparse::from_dense(&(&whitener * DMatrix::from(rows)));
        let values = product(&sparse::from_dense(&whitener), values);
        self.push(&rows, &values, |_| of_weight, 1.0);
        Ok(())
    }

    fn add_covariance<T: Real>(&mut self, term: &CovarianceTerm<T>, weight: f64) -> Result<()> {
        let (root, mean) = match &term.wide {
            Some(wide) => wide.clone(),
            None => (term.root.clone().converted(), widen(&term.mean)),
        };
        let rows = sparse::from_dense(&inverse_of(&root)?);
        self.add_prior(
            &rows,
            &extend(&mean),
            weight,
            growth(&root, &term.rounding.sd),
        );
        Ok(())
    }

    fn add_precision<T: Real>(&mut self, term: &dyn QuadraticTerm<T>, weight: f64) -> Result<()> {
        let Some(q) = term.sparse_view() else {
            return Err(error!(Unsupported, "a prior has no matrix"));
        };
        let (sites, q) = (q.nrows(), DMatrix::from(&*q));
        let root = Root::new(q.as_slice(), sites, "a prior's precision")?;
        let rows = sparse::from_dense(&DMatrix::from_row_slice(root.rank(), sites, root.columns()));
        let roundings = growth(&root, q.diagonal().map(f64::sqrt).as_slice());
        let centre = term
            .centre()
            .map_or(vec![DoubleDouble::ZERO; sites], extend);
        self.add_prior(&rows, &centre, weight, roundings);
        if let Some(rhs) = term.rhs().filter(|_| term.centre().is_none()) {
            vector::add_scaled(&mut self.rhs, weight, &extend(rhs));
        }
        Ok(())
    }

    fn add_prior(&mut self, rows: &Sparse, centre: &[DoubleDouble], weight: f64, roundings: f64) {
        let first = self.data.len();
        self.push(rows, &product(rows, centre), |_| root_of(weight), roundings);
        let centre = widen(centre);
        for datum in &mut self.data[first..] {
            datum.centre = datum.size(&centre);
        }
    }
}

/// How many times a root magnifies the rounding of its matrix, whose entries have the sizes
/// `sd[i] sd[j]`.
pub(super) fn growth<T: Real>(root: &Root<T>, sd: &[f64]) -> f64 {
    let ratios = root.pivots().map(|(row, pivot)| sd[row] / pivot.widen());
    ratios.fold(1.0, f64::max)
}

fn product(matrix: &Sparse, x: &[DoubleDouble]) -> Vec<DoubleDouble> {
    let row = |at| {
        sparse::row(matrix, at)
            .map(|(column, entry)| x[column] * entry.into())
            .sum()
    };
    (0..matrix.nrows()).map(row).collect()
}

fn inverse_of(root: &Root<f64>) -> Result<DMatrix<f64>> {
    let inverse = root
        .inverse()
        .ok_or_else(|| error!(Unsupported, "a second covariance is singular"))?;
    Ok(DMatrix::from_vec(root.rank(), root.rank(), inverse))
}

fn matrix_of<T: Real>(operator: &dyn Operator<T>) -> Result<Sparse> {
    if let Some(matrix) = operator.sparse() {
        return Ok(matrix);
    }
    let (rows, columns) = (operator.output_len(), operator.input_len());
    crate::memory::require(40.0 * rows as f64 * columns as f64, "the operator's matrix")?;
    let mut matrix = DMatrix::from_element(rows, columns, T::zero());
    let (mut unit, scratch) = (vec![T::zero(); columns], &mut Scratch::new());
    for (site, column) in matrix
        .as_mut_slice()
        .chunks_exact_mut(rows.max(1))
        .enumerate()
    {
        unit[site] = T::one();
        operator.try_apply(&unit, column, scratch)?;
        unit[site] = T::zero();
    }
    Ok(sparse::from_dense(&matrix))
}
