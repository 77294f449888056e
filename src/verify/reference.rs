//! The exact posterior as dense matrices, by algebra that no sampler shares.
//!
//! It is found in `f64` where that is accurate, and otherwise in double-double arithmetic. Either
//! way it is stored in `f64`, as a mean and a square root, which rounding does little harm.

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::directions::{Directions, Projection, precision_bound};
use super::extended::{Factor, Wide, product, rounded, widened};
use super::information::{System, WideSystem, improper, information, wide_information};
use crate::error::ensure;
use crate::field::{root_of, widen};
use crate::linalg::semidefinite;
use crate::model::part::extend;
use crate::model::spatial::{Marginal, Moments};
use crate::model::{CovarianceTerm, Model};
use crate::{DoubleDouble, Real, Result, Scratch};

/// The eigenvectors of a matrix of this side take about a minute.
const MAX_SITES: usize = 2500;

/// Where `f64` might leave a greater error, in standard deviations, double-double takes over.
const MAX_ERROR: f64 = 1e-8;

/// No more than this is put down to a sampler's condition number. Exact samplers must do better, or
/// refuse.
const MAX_CONDITIONING: f64 = 0.02;

pub(super) struct Reference {
    pub mean: DVector<f64>,
    /// `W`, with `W (x − mean)` white. Its rows go from the softest direction to the stiffest.
    pub whitener: DMatrix<f64>,
    /// `R`, with `W R = I` and `R Rᵀ` the covariance.
    pub root: DMatrix<f64>,
    /// Directions with no variance, scaled so that a draw's round-off along them stays below 1.
    pub pinned: DMatrix<f64>,
    /// What round-off in the sampler's scalar may do to the whitened covariance.
    pub covariance_round_off: f64,
    /// What it may do to a draw, in standard deviations.
    pub mean_round_off: f64,
    /// A bound on the reference's own error, if it were found in `f64`.
    own_error: f64,
}

/// `Q` and `b`.
enum Precision {
    Plain(System),
    Wide(WideSystem),
}

impl Precision {
    fn diagonal(&self) -> DVector<f64> {
        match self {
            Self::Plain((q, _)) => q.diagonal(),
            Self::Wide((q, _)) => q.diagonal().map(DoubleDouble::high),
        }
    }

    /// Those of `u`, where `x = start + basis u`.
    fn along(&self, start: &DVector<f64>, basis: &DMatrix<f64>) -> Self {
        match self {
            Self::Plain((q, b)) => Self::Plain((
                basis.transpose() * q * basis,
                basis.tr_mul(&(b - q * start)),
            )),
            Self::Wide((q, b)) => {
                let [start, basis] =
                    [start.as_slice(), basis.as_slice()].map(|x| widened(x, b.len()));
                let residual = b - product(q, &start);
                let adjoint = basis.transpose();
                Self::Wide((
                    product(&product(&adjoint, q), &basis),
                    product(&adjoint, &residual),
                ))
            }
        }
    }

    /// The mean, and `L` with `L Lᵀ = Q`.
    fn factor(&self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        match self {
            Self::Plain((q, b)) => {
                let factor = q.clone().cholesky()?;
                Some((factor.solve(b), factor.unpack()))
            }
            Self::Wide((q, b)) => {
                let factor = Factor::new(q.clone())?;
                let mean = widen(factor.solve(b.clone()).as_slice());
                Some((mean.into(), rounded(factor.lower())))
            }
        }
    }
}

impl Reference {
    pub(super) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        let sites = model.sites();
        ensure!(
            sites <= MAX_SITES,
            TooLarge,
            "a dense reference is limited to {MAX_SITES} unknowns, not {sites}; test at scale"
        );
        let constraints = model.constraints.as_ref().map(|given| {
            (
                DMatrix::from(&given.matrix),
                DVector::from_column_slice(&given.values),
            )
        });
        // Whitening is in `f64`, so no finer scalar can be told from it.
        let epsilon = T::EPS.max(f64::EPSILON);
        let in_basis = |precision: &Precision| match &constraints {
            Some(constraints) => Self::on_subspace(precision, constraints, epsilon),
            None => Self::from_information(precision, epsilon),
        };
        if let Some(law) = model
            .is_spatial()
            .then(|| model.spatial_law().ok())
            .flatten()
        {
            let all = Moments::new(&law)?.of(&Vec::from_iter(0..sites));
            return Ok(Self::of_marginal(all, epsilon));
        }
        let Some((term, weight, rest)) = model.split_covariance()? else {
            return match in_basis(&Precision::Plain(information(model)?)) {
                Ok(reference) if reference.own_error <= MAX_ERROR => Ok(reference),
                _ => in_basis(&Precision::Wide(wide_information(model)?)),
            };
        };
        let prior = &term.matrix / weight;
        let (precision, rhs) = information(&rest)?;
        let information = prior.abs().dot(&precision.abs());
        let offset = rhs.dot(&(&prior * &rhs)).abs().sqrt();
        let has_data = model.constraints.as_ref().is_some_and(|all| all.has_data);
        if f64::EPSILON * information * (1.0 + offset) <= MAX_ERROR && !has_data {
            return Self::from_covariance(term, &prior, (precision, rhs), constraints, epsilon);
        }
        // Moments would hide the directions that precise data pin, but a precision shows them.
        let share = least_share(term);
        if share > epsilon.sqrt() {
            let mut reference = in_basis(&Precision::Wide(wide_information(model)?))?;
            // A sampler factors the prior, and subtracts numbers of the prior's size.
            let root = (sites as f64 / share).sqrt();
            let error = 8.0 * epsilon * root * (root + information.sqrt());
            for allowed in [
                &mut reference.covariance_round_off,
                &mut reference.mean_round_off,
            ] {
                *allowed = allowed.max(error.min(MAX_CONDITIONING));
            }
            return Ok(reference);
        }
        let (mean, covariance) = wide_moments(term, weight, wide_information(&rest)?, constraints)?;
        Ok(Self::from_moments(mean, covariance, &prior, epsilon))
    }

    /// The same Gaussian in a basis of the directions that the constraints leave free.
    fn on_subspace(precision: &Precision, (matrix, values): &System, epsilon: f64) -> Result<Self> {
        let diagonal = precision.diagonal();
        let sites = diagonal.len();
        let typical = Some(diagonal.mean())
            .filter(|&mean| mean > 0.0)
            .unwrap_or(1.0);
        let scales = diagonal.map(|entry| if entry > 0.0 { entry } else { typical }.sqrt());
        let normals = DMatrix::from_fn(sites, values.len(), |site, row| {
            matrix[(row, site)] / scales[site]
        })
        .qr();
        let (across, mut rotation) = (normals.q(), DMatrix::identity(sites, sites));
        normals.q_tr_mul(&mut rotation);
        let start = (across
            * normals
                .r()
                .tr_solve_upper_triangular(values)
                .ok_or_else(improper)?)
        .component_div(&scales);
        let along = rotation.rows(values.len(), sites - values.len());
        ensure!(
            !along.is_empty(),
            Unsupported,
            "the constraints fix every unknown, so there is nothing to test"
        );
        let basis = along
            .transpose()
            .map_with_location(|site, _, value| value / scales[site]);
        let inner = Self::from_information(&precision.along(&start, &basis), epsilon)?;
        let whitener =
            &inner.whitener * along.map_with_location(|_, site, value| value * scales[site]);
        // Samplers pin and condition, which costs a few more roundings than a plain factor.
        let more = |error: f64| (8.0 * error).min(MAX_CONDITIONING.max(error));
        let offset = 8.0 * start.component_mul(&scales).norm();
        let covariance_round_off = more(inner.covariance_round_off);
        let mean_round_off = more(inner.mean_round_off + epsilon * offset);
        Ok(Self {
            mean: start + &basis * &inner.mean,
            root: basis * &inner.root,
            whitener,
            pinned: DMatrix::zeros(0, sites),
            covariance_round_off,
            mean_round_off,
            own_error: inner.own_error + f64::EPSILON * offset,
        })
    }

    fn from_information(precision: &Precision, epsilon: f64) -> Result<Self> {
        let scales = precision.diagonal().map(f64::sqrt);
        let sites = scales.len();
        let (mean, lower) = precision.factor().ok_or_else(improper)?;
        // Any rotation of `Lᵀ` whitens. This one sorts the rows along the eigenvectors of `Q`.
        let (_, rotation) = ascending_eigen(lower.transpose() * &lower);
        let whitener = (&lower * &rotation).transpose();
        let root = lower
            .tr_solve_lower_triangular(&rotation)
            .ok_or_else(improper)?;
        let scaled = |matrix: &DMatrix<f64>, power: i32| {
            DMatrix::from_fn(sites, sites, |row, column| {
                matrix[(row, column)] * scales[row].powi(power)
            })
        };
        let condition = (norm(&scaled(&lower, -1)) * norm(&scaled(&root, 1))).powi(2);
        // A root in `f64` whitens to about `ε √κ`, and a factor found in `f64` to `ε κ`.
        let error = match precision {
            Precision::Plain(_) => f64::EPSILON * condition,
            Precision::Wide(_) => 1e3 * f64::EPSILON * condition.sqrt(),
        };
        if error.is_nan() || error > 0.1 {
            return Err(improper());
        }
        let offset = mean.component_mul(&scales).norm();
        Ok(Self {
            mean,
            whitener,
            root,
            pinned: DMatrix::zeros(0, sites),
            covariance_round_off: 0.0,
            mean_round_off: 0.0,
            own_error: 0.0,
        }
        .allowing(epsilon, condition, offset))
    }

    /// A prior of covariance `C`, updated by information `(Q, b)`, has covariance `(I + C Q)⁻¹ C`.
    fn from_covariance<T: Real>(
        term: &CovarianceTerm<T>,
        prior: &DMatrix<f64>,
        (precision, rhs): System,
        constraints: Option<System>,
        epsilon: f64,
    ) -> Result<Self> {
        let (sites, centre) = (rhs.len(), DVector::from_vec(widen(&term.mean)));
        let mut covariance = (DMatrix::identity(sites, sites) + prior * &precision)
            .lu()
            .solve(prior)
            .ok_or_else(improper)?;
        let mut mean = &centre + &covariance * (rhs - &precision * &centre);
        if let Some((matrix, values)) = constraints {
            let gain = (&matrix * &covariance * matrix.transpose())
                .lu()
                .solve(&(&matrix * &covariance))
                .ok_or_else(improper)?
                .transpose();
            mean += &gain * (values - &matrix * &mean);
            covariance -= gain * (matrix * &covariance);
        }
        Ok(Self::from_moments(mean, covariance, prior, epsilon))
    }

    pub(super) fn of_marginal(law: Marginal, epsilon: f64) -> Self {
        Self::from_moments(law.mean, law.covariance, &law.prior, epsilon)
    }

    /// Round-off is judged against the `prior` covariance, from which this one was got by subtraction.
    pub(super) fn from_moments(
        mean: DVector<f64>,
        covariance: DMatrix<f64>,
        prior: &DMatrix<f64>,
        epsilon: f64,
    ) -> Self {
        let sites = mean.len();
        let scales = prior
            .diagonal()
            .map(|variance| if variance > 0.0 { variance.sqrt() } else { 1.0 });
        let standard = DMatrix::from_fn(sites, sites, |row, column| {
            (covariance[(row, column)] + covariance[(column, row)])
                / (2.0 * scales[row] * scales[column])
        });
        let (variances, directions) = ascending_eigen(standard);
        // Below this, whitening would only magnify round-off.
        let (most, cut) = (variances[sites - 1], variances[sites - 1] * epsilon.sqrt());
        let first = variances
            .iter()
            .take_while(|&&variance| variance <= cut)
            .count();
        let (rank, offset) = (sites - first, mean.component_div(&scales).norm());
        let entry = |site: usize, direction: usize, power: i32| {
            let direction = sites - 1 - direction;
            directions[(site, direction)] * (scales[site] * variances[direction].sqrt()).powi(power)
        };
        let spread = (10.0 * cut.sqrt() + 16.0 * epsilon * offset).max(f64::MIN_POSITIVE);
        let pinned = DMatrix::from_fn(first, sites, |direction, site| {
            directions[(site, direction)] / (scales[site] * spread)
        });
        let whitener = DMatrix::from_fn(rank, sites, |direction, site| entry(site, direction, -1));
        let mut root = DMatrix::from_fn(sites, rank, |site, direction| entry(site, direction, 1));
        // Round-off in the eigenvectors must not set a known site moving.
        for site in (0..sites).filter(|&site| covariance[(site, site)] == 0.0) {
            root.row_mut(site).fill(0.0);
        }
        let (condition, offset) = variances.get(first).map_or((1.0, 0.0), |least| {
            (most.max(1.0) / least, offset / most.sqrt())
        });
        Self {
            mean,
            whitener,
            root,
            pinned,
            covariance_round_off: 0.0,
            mean_round_off: 0.0,
            own_error: 0.0,
        }
        .allowing(epsilon, condition, offset)
    }

    /// A stable factorisation changes each entry of the scaled matrix by a few `ε`. Whitening magnifies
    /// that by the condition number in the covariance, and by its root in a mean of this scaled length.
    fn allowing(self, epsilon: f64, condition: f64, offset: f64) -> Self {
        let arithmetic = 32.0 * (self.mean.len() as f64).sqrt();
        let of_mean = 8.0 * condition.sqrt() * offset;
        // Rounding a draw to the scalar is no fault, however large its effect.
        let unavoidable = epsilon * (arithmetic + 8.0 * condition.sqrt());
        let covariance_round_off = (8.0 * epsilon * condition).min(MAX_CONDITIONING) + unavoidable;
        let stored = (epsilon * of_mean).min(MAX_CONDITIONING.max(8.0 * epsilon * offset));
        Self {
            covariance_round_off,
            mean_round_off: covariance_round_off + stored,
            own_error: f64::EPSILON * (condition + of_mean),
            ..self
        }
    }
}

/// The least share of a site's variance that the sites before it leave.
fn least_share<T: Real>(term: &CovarianceTerm<T>) -> f64 {
    if !term.root.is_invertible() {
        return 0.0;
    }
    term.pivot_shares().fold(1.0, f64::min)
}

/// The posterior's mean and covariance. With the prior's root `R`, the covariance is `V Vᵀ`, where
/// `V = R L⁻ᵀ` and `L Lᵀ = I + Rᵀ Q R`. Constraints are then met by kriging.
fn wide_moments<T: Real>(
    term: &CovarianceTerm<T>,
    weight: f64,
    (q, b): WideSystem,
    constraints: Option<System>,
) -> Result<(DVector<f64>, DMatrix<f64>)> {
    let sites = b.len();
    let matrix = term.matrix.as_slice();
    let root = semidefinite::root::<DoubleDouble>(
        matrix,
        sites,
        T::EPS,
        "the covariance",
        &mut Vec::new(),
    )?;
    let root = Wide::from_column_slice(sites, root.rank(), root.columns())
        / root_of::<DoubleDouble>(weight);
    let adjoint = root.transpose();
    let inner = Wide::identity(root.ncols(), root.ncols()) + product(&product(&adjoint, &q), &root);
    let mut v_t = Factor::new(inner)
        .ok_or_else(improper)?
        .solve_lower(adjoint);
    let centre = Wide::from_vec(sites, 1, extend(&term.mean));
    let mut mean = product(
        &v_t.transpose(),
        &product(&v_t, &(b - product(&q, &centre))),
    ) + centre;
    if let Some((matrix, values)) = constraints {
        let c = widened(matrix.as_slice(), values.len());
        let seen = product(&v_t, &c.transpose());
        let factor = Factor::new(product(&seen.transpose(), &seen)).ok_or_else(improper)?;
        let misfit = widened(values.as_slice(), values.len()) - product(&c, &mean);
        mean += product(&v_t.transpose(), &product(&seen, &factor.solve(misfit)));
        v_t -= product(&seen, &factor.solve(product(&seen.transpose(), &v_t)));
    }
    let v_t = rounded(&v_t);
    Ok((widen(mean.as_slice()).into(), v_t.transpose() * v_t))
}

impl Directions for Reference {
    fn mean(&self) -> &[f64] {
        self.mean.as_slice()
    }

    fn dimension(&self) -> usize {
        self.whitener.nrows()
    }

    fn names(&self) -> Vec<String> {
        let count = self.whitener.nrows();
        let name = |index: usize| match index {
            0 => "the softest direction".to_owned(),
            _ if index + 1 == count => "the stiffest direction".to_owned(),
            _ => format!("direction {} of {count} from the softest", index + 1),
        };
        (0..count).map(name).collect()
    }

    fn round_off(&self) -> f64 {
        self.mean_round_off
    }

    fn precision_bound(&self) -> Vec<f64> {
        precision_bound(&self.whitener)
    }

    fn project(&self, residuals: &[f64], _: &mut Scratch<f64>) -> Result<Projection> {
        let sites = self.mean.len();
        let residuals = DMatrixView::from_slice(residuals, sites, residuals.len() / sites);
        let coordinates = &self.whitener * residuals;
        let energies = coordinates
            .column_iter()
            .map(|draw| draw.norm_squared())
            .collect();
        let stray = (!self.pinned.is_empty()).then(|| (&self.pinned * residuals).amax());
        let forces = (self.whitener.transpose() * &coordinates)
            .map(|force| force * force)
            .column_sum();
        let strains = forces
            .iter()
            .zip(self.whitener.column_iter())
            .map(|(force, column)| force / column.norm_squared())
            .collect();
        Ok(Projection {
            coordinates,
            energies,
            stray,
            strains,
        })
    }
}

/// The eigenvalues of a symmetric matrix in ascending order, and its eigenvectors as columns.
pub(super) fn ascending_eigen(matrix: DMatrix<f64>) -> (Vec<f64>, DMatrix<f64>) {
    let eigen = matrix.symmetric_eigen();
    let mut order: Vec<usize> = (0..eigen.eigenvalues.len()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
    (
        order.iter().map(|&at| eigen.eigenvalues[at]).collect(),
        eigen.eigenvectors.select_columns(&order),
    )
}

/// The greatest singular value, roughly, by power iteration.
fn norm(matrix: &DMatrix<f64>) -> f64 {
    let start = DVector::from_fn(matrix.ncols(), |at, _| (1.0 + (at * at) as f64).sin());
    (matrix
        * (0..20).fold(start, |vector, _| {
            matrix.tr_mul(&(matrix * vector)).normalize()
        }))
    .norm()
}
