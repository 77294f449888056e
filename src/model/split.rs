//! A model seen the other way round: as a prior covariance, and data that are independent given the
//! field.

use nalgebra::{DMatrix, DVector};

use super::kernel::term::MAX_INVERTED;
use super::quadratic::Definition;
use super::{Kernel, Model, term_name};
use crate::error::{ensure, error};
use crate::field::{shape, widen};
use crate::linalg::dense::Root;
use crate::linalg::fft::Fft;
use crate::linalg::fft::{orthant_of, unfolded};
use crate::linalg::{sparse, vector};
use crate::{Real, Result, Scratch};

/// A covariance that can be read an entry at a time.
pub(crate) enum Covariance {
    /// By the lag modulo a torus: the grid itself if `periodic`, and otherwise one that no lag
    /// wraps around.
    Lags {
        torus: Vec<usize>,
        values: Vec<f64>,
        periodic: bool,
    },
    Dense {
        grid: Vec<usize>,
        matrix: DMatrix<f64>,
    },
}

impl Covariance {
    pub(crate) fn of_kernel(kernel: &Kernel, grid: &[usize], weight: f64) -> Result<Self> {
        let torus: Vec<usize> = grid.iter().map(|side| 2 * side - 1).collect();
        Ok(Self::Lags {
            values: wrapped(kernel, &torus, weight)?,
            torus,
            periodic: false,
        })
    }

    pub(crate) fn is_periodic(&self) -> bool {
        matches!(self, Self::Lags { periodic: true, .. })
    }

    /// `C Σ Cᵀ + R`, of which only the lower triangle is filled.
    pub(crate) fn of_data(&self, grid: &[usize], data: &[Datum]) -> Vec<f64> {
        let located = |datum: &Datum| {
            datum
                .row
                .iter()
                .map(|&(site, weight)| (shape::coordinates(grid, site), weight))
                .collect::<Vec<_>>()
        };
        let rows = data.iter().map(located).collect::<Vec<_>>();
        let mut matrix = vec![0.0; data.len().pow(2)];
        for (column, entries) in matrix.chunks_exact_mut(data.len().max(1)).enumerate() {
            for (entry, row) in entries.iter_mut().zip(&rows).skip(column) {
                *entry = row
                    .iter()
                    .flat_map(|a| {
                        rows[column]
                            .iter()
                            .map(move |b| a.1 * b.1 * self.between(&a.0, &b.0))
                    })
                    .sum();
            }
            entries[column] += 1.0 / data[column].precision;
        }
        matrix
    }

    pub(crate) fn between(&self, a: &[usize], b: &[usize]) -> f64 {
        match self {
            Self::Lags { torus, values, .. } => {
                let lag = |((&a, &b), side): ((&usize, &usize), &usize)| {
                    if a >= b { a - b } else { a + side - b }
                };
                values[shape::index(torus, a.iter().zip(b).zip(torus).map(lag))]
            }
            Self::Dense { grid, matrix } => {
                matrix[(
                    shape::index(grid, a.iter().copied()),
                    shape::index(grid, b.iter().copied()),
                )]
            }
        }
    }
}

/// A kernel over its weight at each site of a torus, with lags taken the shorter way round.
pub(crate) fn wrapped(kernel: &Kernel, torus: &[usize], weight: f64) -> Result<Vec<f64>> {
    if let Some(orthant) = on_orthant(kernel, torus, weight)? {
        return Ok(unfolded(torus, &orthant, 1));
    }
    let mut lag = vec![0.0; torus.len()];
    let values = shape::map(torus, |at| {
        for axis in 0..at.len() {
            lag[axis] = shape::signed(at[axis], torus[axis]);
        }
        kernel.at(&lag)
    });
    weighted(values, weight)
}

/// The same at the lags up to half of each side, if the kernel is even and so they give the rest.
pub(crate) fn on_orthant(
    kernel: &Kernel,
    torus: &[usize],
    weight: f64,
) -> Result<Option<Vec<f64>>> {
    if !kernel.is_even() || torus.is_empty() {
        return Ok(None);
    }
    let (halves, last) = (orthant_of(torus), torus.len() - 1);
    // The vectorised evaluation is for up to three axes.
    if torus.len() > 3 {
        let at_lag = |at: &[usize]| kernel.at(&at.iter().map(|&at| at as f64).collect::<Vec<_>>());
        return weighted(shape::map(&halves, at_lag), weight).map(Some);
    }
    let steps: Vec<f64> = (0..halves[last]).map(|step| step as f64).collect();
    let zeros = vec![0.0; steps.len()];
    let to = [0, 1, 2].map(|axis| if axis == last { &steps[..] } else { &zeros });
    let (mut values, mut at) = (vec![0.0; shape::len(&halves)], vec![0; last]);
    for row in values.chunks_exact_mut(steps.len()) {
        let from = [0, 1, 2].map(|axis| at.get(axis).map_or(0.0, |&at| at as f64));
        kernel.fill(torus.len(), from, to, row);
        shape::advance(&halves[..last], &mut at);
    }
    weighted(values, weight).map(Some)
}

fn weighted(mut values: Vec<f64>, weight: f64) -> Result<Vec<f64>> {
    values.iter_mut().for_each(|value| *value /= weight);
    ensure!(
        values.iter().all(|value| value.is_finite()),
        NotFinite,
        "the kernel is not finite at every lag"
    );
    Ok(values)
}

/// `value = Σ weight · x[site] + noise`, for `x` less its prior mean.
pub(crate) struct Datum {
    pub row: Vec<(usize, f64)>,
    pub value: f64,
    pub precision: f64,
}

pub(crate) struct Split {
    pub covariance: Covariance,
    pub mean: Vec<f64>,
    pub data: Vec<Datum>,
}

impl Split {
    pub(crate) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let (covariance, mean) = prior(&model.only(|term| !term.has_data()))?;
        Ok(Self {
            data: data_of(model, &mean)?,
            covariance,
            mean,
        })
    }
}

fn prior<T: Real>(prior: &Model<T>) -> Result<(Covariance, Vec<f64>)> {
    let grid = prior.shape.clone();
    let sites = prior.sites();
    let no_covariance = || {
        error!(
            Unsupported,
            "the prior is missing or intrinsic, so it has no covariance"
        )
    };
    let first = prior.terms.first().ok_or_else(no_covariance)?;
    let alone = prior.terms.len() == 1;
    match first.definition() {
        Definition::Kernel(term) if alone => {
            let covariance = Covariance::of_kernel(&term.kernel, &grid, prior.weights[0])?;
            return Ok((covariance, widen(&term.mean)));
        }
        Definition::Covariance(term) if alone => {
            let matrix = &term.matrix / prior.weights[0];
            return Ok((Covariance::Dense { grid, matrix }, widen(&term.mean)));
        }
        _ => prior.require_precision()?,
    }
    let mut mean = prior
        .rhs()
        .map_or_else(|| vec![0.0; sites], |rhs| widen(&rhs));
    let spectra = prior.terms.iter().map(|term| {
        term.spectrum(&grid)
            .filter(|spectrum| spectrum.exact && spectrum.bands.is_empty())
    });
    if let Some(spectra) = spectra.collect::<Option<Vec<_>>>() {
        let fft = Fft::<f64>::new(&grid);
        let mut values = vec![0.0; sites];
        let mut eigenvalues = vec![0.0; fft.frequencies()];
        for (spectrum, weight) in spectra.iter().zip(&prior.weights) {
            vector::add_scaled(&mut eigenvalues, weight * sites as f64, &spectrum.circulant);
        }
        if !eigenvalues.iter().all(|&value| value > 0.0) {
            return Err(no_covariance());
        }
        // `Q` is circulant. `Q⁻¹` of an impulse is the covariance by lag, and `Q⁻¹ b` is the mean.
        values[0] = 1.0;
        for field in [&mut values, &mut mean] {
            fft.filter(field, &mut Scratch::new(), |spectrum| {
                vector::update(spectrum, &eigenvalues, |value, eigenvalue| {
                    value / eigenvalue
                })
            });
        }
        return Ok((
            Covariance::Lags {
                torus: grid,
                values,
                periodic: true,
            },
            mean,
        ));
    }
    ensure!(
        sites <= MAX_INVERTED,
        Unsupported,
        "the prior is not stationary, and too large for its covariance to be formed"
    );
    // Entries that were rounded to `f32` could make an intrinsic prior look definite.
    let (precision, epsilon) = match prior.sparse() {
        Ok(matrix) => (DMatrix::from(&matrix).data.into(), f64::EPSILON),
        Err(_) => (widen(&prior.dense_precision()?), T::EPS),
    };
    let whitener = Root::of_rounded(&precision, sites, epsilon, "the prior's precision")?
        .inverse()
        .ok_or_else(no_covariance)?;
    let whitener = DMatrix::from_vec(sites, sites, whitener);
    let matrix = whitener.transpose() * whitener;
    let mean = (&matrix * DVector::from_vec(mean)).as_slice().to_vec();
    Ok((Covariance::Dense { grid, matrix }, mean))
}

/// Every constraint as a datum with no noise, less what the prior mean predicts.
pub(crate) fn constraints_of<T: Real>(model: &Model<T>, mean: &[f64]) -> Vec<Datum> {
    let Some(constraints) = &model.constraints else {
        return Vec::new();
    };
    let datum = |(row, value): (usize, &f64)| Datum {
        row: sparse::row(&constraints.matrix, row).collect(),
        value: value - sparse::row_dot(&constraints.matrix, row, mean),
        precision: f64::INFINITY,
    };
    constraints.values.iter().enumerate().map(datum).collect()
}

/// Every measured datum, less what the prior mean predicts.
pub(crate) fn data_of<T: Real>(model: &Model<T>, mean: &[f64]) -> Result<Vec<Datum>> {
    let mut data = Vec::new();
    for (index, (term, weight)) in model.weighted_terms().enumerate() {
        if !term.has_data() {
            continue;
        }
        let Definition::Measurement {
            operator,
            noise,
            target,
        } = term.definition()
        else {
            continue;
        };
        let unfit = |need: &str| error!(Unsupported, "{} needs {need}", term_name(index));
        let matrix = term
            .reach(&model.shape)
            .and_then(|_| operator.sparse())
            .ok_or_else(|| unfit("a sparse operator and independent noise"))?;
        for (at, value) in target.iter().enumerate() {
            let precision = weight
                * noise
                    .precision(at)
                    .ok_or_else(|| unfit("independent noise"))?;
            if precision > 0.0 {
                let row: Vec<_> = sparse::row(&matrix, at).collect();
                let predicted: f64 = row.iter().map(|&(site, weight)| weight * mean[site]).sum();
                data.push(Datum {
                    value: value.widen() - predicted,
                    row,
                    precision,
                });
            }
        }
    }
    Ok(data)
}
