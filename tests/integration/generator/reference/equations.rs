//! A case as linear equations in some unknowns `u`, each exact or with a standard normal error.
//!
//! The unknowns are the sites themselves, or the vertices of a mesh, or the coefficients of a
//! covariance's square root. A trend's coefficients follow them. The last entry of `u` is always 1,
//! so a row is an affine function of the unknowns, and an equation says that such a row is zero.

use qd::Quad;

use super::algebra::{
    NEGLIGIBLE, ONE, Row, Triangle, ZERO, add_multiple, dot, identity, length, quad, quads, root,
    scaled, times, transposed, unit,
};
use super::operators::{convolution, interpolation, laplacian, operator, rows_of, wood_grain};
use super::{kernels, mesh};
use crate::generator::case::{
    Array, Boundary, Case, Centre, Constraint, Noise, Operator, Place, Prior, Term,
};

/// This share is always added to a kernel's variance, so that its matrix has a factor.
pub const LEAST_JITTER: f64 = 1e-24;

pub struct Equations {
    pub unknowns: usize,
    /// The field at each site.
    pub sites: Vec<Row>,
    pub noisy: Vec<Row>,
    pub exact: Vec<Row>,
    /// The log-density has the further term `rhs · u`.
    pub rhs: Row,
    /// The exact equations that are stated on the sites: `row · x = value`.
    pub constraints: Vec<(Row, Quad)>,
    /// The largest standard deviation of a prior covariance, or 0.
    pub prior_sd: f64,
    /// Whether a trend is left free by the data at points and at single sites.
    pub trend_lacks_points: bool,
    /// Whether a kernel is so near to singular that the digits of its entries may matter.
    pub is_nearly_singular: bool,
}

impl Equations {
    /// A covariance's diagonal is raised by the share `jitter`.
    pub fn new(case: &Case, jitter: f64) -> Self {
        let basis = Basis::new(case, jitter);
        let sites = basis.rows[..case.sites.len()].to_vec();
        let unknowns = sites[0].len() - 1;
        let mut all = Self {
            unknowns,
            sites,
            noisy: basis.prior.clone(),
            exact: Vec::new(),
            rhs: vec![ZERO; unknowns + 1],
            constraints: Vec::new(),
            prior_sd: basis.sd,
            trend_lacks_points: basis.trend_lacks_points(case),
            is_nearly_singular: case.has_kernel() && basis.least_pivot < 1e-4,
        };
        let mut graph = None;
        for (index, term) in case.terms.iter().enumerate() {
            let before = all.noisy.len();
            if basis.term != Some(index) {
                all.add_term(case, term, &basis, jitter);
            }
            if let Term::Prior {
                prior: Prior::Graph(adjacency),
                ..
            } = term
            {
                graph = Some((islands(&rows_of(adjacency)), before..all.noisy.len()));
            }
        }
        for constraint in &case.constraints {
            match constraint {
                Constraint::Sum(sum) => all.constrain(vec![ONE; case.sites.len()], quad(*sum)),
                Constraint::Rows { matrix, values } => {
                    let pairs = rows_of(matrix).into_iter().zip(values);
                    pairs.for_each(|(row, &value)| all.constrain(row, quad(value)));
                }
            }
        }
        // A covariance fixes every level.
        if let Some((islands, own)) = graph.filter(|_| basis.term.is_none()) {
            all.sum_islands_to_zero(islands, own);
        }
        all
    }

    /// `row · x − value`, in terms of the unknowns.
    fn residual(&self, row: &[Quad], value: Quad) -> Row {
        let mut residual = times(row, &self.sites);
        residual[self.unknowns] -= value;
        // What a singular covariance cannot move must not be left with round-off.
        let sizes = row.iter().zip(&self.sites);
        let size = sizes.map(|(entry, site)| entry.0.abs() * length(&site[..self.unknowns]));
        if length(&residual[..self.unknowns]) < NEGLIGIBLE * size.sum::<f64>() {
            residual[..self.unknowns].fill(ZERO);
        }
        residual
    }

    fn constrain(&mut self, row: Row, value: Quad) {
        self.exact.push(self.residual(&row, value));
        self.constraints.push((row, value));
    }

    fn measure(&mut self, row: Row, value: Quad, precision: Quad) {
        if precision.0 > 0.0 {
            let residual = self.residual(&row, value);
            self.noisy.push(scaled(&residual, precision.sqrt()));
        }
    }

    fn add_term(&mut self, case: &Case, term: &Term, basis: &Basis, jitter: f64) {
        match term {
            Term::Prior {
                prior,
                centre,
                weight,
            } => {
                let mean = mean_of(centre, case.sites.len());
                for row in precision_root(case, prior, jitter) {
                    let value = dot(&row, &mean);
                    self.measure(row, value, quad(*weight));
                }
                if let Centre::Rhs(rhs) = centre {
                    let pull = times(&quads(rhs), &self.sites);
                    add_multiple(&mut self.rhs, quad(*weight), &pull);
                }
            }
            Term::Measurement {
                operator: map,
                data,
                noise,
                noise_mean,
                weight,
            } => {
                let (_, rows) = operator(map, &case.sites.shape(), case.boundary);
                let measured = measured(data, noise);
                let offset = |at: usize| quad(noise_mean.as_ref().map_or(0.0, |mean| mean[at]));
                let values = measured
                    .iter()
                    .map(|&at| quad(data.values[at]) - offset(at));
                let rows: Vec<Row> = measured.iter().map(|&at| rows[at].clone()).collect();
                self.add_data(rows, values.collect(), noise, data, *weight);
            }
            Term::Points(points) => {
                for point in points.iter().filter(|point| !point.value.is_nan()) {
                    let (value, is_exact) = (quad(point.value), point.precision.is_infinite());
                    match basis.places.iter().position(|place| *place == point.place) {
                        Some(at) if basis.takes_points => {
                            let mut residual = basis.rows[at].clone();
                            residual[self.unknowns] -= value;
                            match is_exact {
                                true => self.exact.push(residual),
                                false => (self.noisy)
                                    .push(scaled(&residual, quad(point.precision).sqrt())),
                            }
                        }
                        _ => {
                            let row = interpolation(&case.sites, &point.place);
                            match is_exact {
                                true => self.constrain(row, value),
                                false => self.measure(row, value, quad(point.precision)),
                            }
                        }
                    }
                }
            }
        }
    }

    /// The rows and values are those of the data that were measured.
    fn add_data(&mut self, rows: Vec<Row>, values: Row, noise: &Noise, data: &Array, weight: f64) {
        let mut correlated = |covariance| {
            for mix in root(covariance).inverse(rows.len()) {
                self.measure(times(&mix, &rows), dot(&mix, &values), quad(weight));
            }
        };
        let precisions = match noise {
            Noise::White(precision) => vec![*precision; rows.len()],
            Noise::Precisions(all) => measured(data, noise).iter().map(|&at| all[at]).collect(),
            Noise::Covariance(matrix) => return correlated(rows_of(matrix)),
            Noise::Circulant(lags) => {
                return correlated(convolution(lags, &data.shape, Boundary::Periodic));
            }
        };
        for ((row, value), precision) in rows.into_iter().zip(values).zip(precisions) {
            match precision.is_infinite() {
                true => self.constrain(row, value),
                false => self.measure(row, value, quad(precision) * quad(weight)),
            }
        }
    }

    /// Each island whose level nothing else fixes sums to zero. Constraints fix the levels that they
    /// read only if there is one for each such island. The equations `own` are the graph's.
    fn sum_islands_to_zero(&mut self, mut islands: Vec<Row>, own: std::ops::Range<usize>) {
        let reads = |row: &Row, island: &Row| {
            dot(row, island).0.abs() > 1e-20 * length(&row[..island.len()])
        };
        let others = [&self.noisy[..own.start], &self.noisy[own.end..]].concat();
        islands.retain(|island| !others.iter().any(|row| reads(row, island)));
        let is_read = |island: &Row| self.exact.iter().any(|row| reads(row, island));
        let count = Triangle::new(self.exact.clone(), self.unknowns);
        let largest = count.pivots().fold(0.0, f64::max);
        let count = count.pivots().filter(|&pivot| pivot > 1e-20 * largest);
        if islands.iter().filter(|island| is_read(island)).count() <= count.count() {
            islands.retain(|island| !is_read(island));
        }
        for island in islands {
            self.constrain(island, ZERO);
        }
    }
}

fn measured(data: &Array, noise: &Noise) -> Vec<usize> {
    let is_ignored = |at: usize| matches!(noise, Noise::Precisions(all) if all[at] == 0.0);
    let all = 0..data.values.len();
    all.filter(|&at| !data.values[at].is_nan() && !is_ignored(at))
        .collect()
}

fn mean_of(centre: &Centre, len: usize) -> Row {
    match centre {
        Centre::Level(level) => vec![quad(*level); len],
        Centre::Mean(mean) => quads(mean),
        _ => vec![ZERO; len],
    }
}

/// Rows `R` with `RᵀR` the prior's precision at weight 1.
fn precision_root(case: &Case, prior: &Prior, jitter: f64) -> Vec<Row> {
    let (shape, len) = (case.sites.shape(), case.sites.len());
    let of_stencil = |stencil: &Array| root(convolution(stencil, &shape, case.boundary)).rows;
    match prior {
        Prior::Laplacian => of_stencil(&laplacian(shape.len(), None)),
        Prior::Biharmonic => of_stencil(&laplacian(shape.len(), Some(0.0))),
        Prior::ThinPlate => of_stencil(&laplacian(shape.len(), Some(0.01))),
        Prior::WoodGrain => of_stencil(&wood_grain()),
        Prior::Stencil(stencil) => of_stencil(stencil),
        Prior::Precision(matrix) => root(rows_of(matrix)).rows,
        Prior::Penalty(map) => operator(map, &shape, case.boundary).1,
        Prior::Graph(adjacency) => {
            let edge = |(i, j): (usize, usize)| {
                let mut row = unit(len, i);
                row[j] = -ONE;
                let weight = adjacency[(i, j)].max(adjacency[(j, i)]);
                (weight > 0.0).then(|| scaled(&row, quad(weight).sqrt()))
            };
            let pairs = (0..len).flat_map(|i| (0..i).map(move |j| (i, j)));
            pairs.filter_map(edge).collect()
        }
        Prior::Covariance(_) | Prior::Kernel { .. } => {
            let inverse = root(covariance(prior, &case.sites.places(), jitter)).inverse(len);
            assert_eq!(inverse.len(), len, "only one covariance may be singular");
            inverse
        }
        Prior::Spde { .. } => panic!("a mesh is the only prior of its model"),
    }
}

fn covariance(prior: &Prior, places: &[Place], jitter: f64) -> Vec<Row> {
    let (mut matrix, jitter) = match prior {
        Prior::Covariance(matrix) => (rows_of(matrix), jitter),
        Prior::Kernel { parts, nugget } => (
            kernels::covariance(parts, *nugget, places),
            jitter.max(LEAST_JITTER),
        ),
        _ => panic!("{prior:?} has no covariance"),
    };
    for (at, row) in matrix.iter_mut().enumerate() {
        row[at] *= ONE + quad(jitter);
    }
    matrix
}

/// The indicator of each connected part of a graph.
fn islands(adjacency: &[Row]) -> Vec<Row> {
    let len = adjacency.len();
    let mut labels: Vec<usize> = (0..len).collect();
    for (i, row) in adjacency.iter().enumerate() {
        for j in (0..len).filter(|&j| row[j].0 > 0.0) {
            let (kept, lost) = (labels[i], labels[j]);
            let members = labels.iter_mut().filter(|label| **label == lost);
            members.for_each(|label| *label = kept);
        }
    }
    let indicator = |label| {
        labels
            .iter()
            .map(|&own| quad((own == label).into()))
            .collect()
    };
    let used = (0..len).filter(|label| labels.contains(label));
    used.map(indicator).collect()
}

/// The unknowns, and the prior that defines them.
struct Basis {
    term: Option<usize>,
    /// Whether points stay at their own places.
    takes_points: bool,
    /// The sites, and then the other places of such points.
    places: Vec<Place>,
    /// The field at each place.
    rows: Vec<Row>,
    /// The trend's functions at each place.
    trend: Vec<Row>,
    prior: Vec<Row>,
    sd: f64,
    least_pivot: f64,
}

impl Basis {
    fn new(case: &Case, jitter: f64) -> Self {
        let takes_points = case.has_kernel() || case.mesh().is_some();
        let defines = |term: &Term| match term {
            Term::Prior { prior, .. } => match prior {
                Prior::Kernel { .. } | Prior::Spde { .. } => true,
                Prior::Covariance(_) => !takes_points,
                _ => false,
            },
            _ => false,
        };
        let mut places = case.sites.places();
        for point in case.points().filter(|_| takes_points) {
            if !places.contains(&point.place) {
                places.push(point.place.clone());
            }
        }
        let term = case.terms.iter().position(defines);
        let (mut sd, mut least_pivot) = (0.0, 1.0);
        let (mut rows, mut own, mut centre) = (identity(places.len()), Vec::new(), &Centre::Zero);
        if let Some(Term::Prior {
            prior,
            centre: stated,
            weight,
        }) = term.map(|at| &case.terms[at])
        {
            if let Prior::Spde { kernel, mesh } = prior {
                rows = Vec::from_iter(places.iter().map(|place| mesh::basis(mesh, place)));
                own = mesh::matern_root(kernel, mesh);
            } else {
                let root = root(covariance(prior, &places, jitter));
                // The rows get lengths of about 1, as ranks are judged at equal weights.
                let size = root.pivots().fold(f64::MIN_POSITIVE, f64::max);
                least_pivot = root.pivots().fold(size, f64::min) / size;
                sd = size / weight.sqrt();
                let shrunk = |row: &Row| scaled(row, quad(size).recip());
                rows = Vec::from_iter(transposed(&root.rows, places.len()).iter().map(shrunk));
                own = identity(root.rows.len()).iter().map(shrunk).collect();
            }
            own = Vec::from_iter(own.iter().map(|row| scaled(row, quad(*weight).sqrt())));
            centre = stated;
        }
        let trend = trend(centre, &places);
        let mean = mean_of(centre, places.len());
        for (at, row) in rows.iter_mut().enumerate() {
            row.extend(trend[at].iter().chain([&mean[at]]));
        }
        own.iter_mut()
            .for_each(|row| row.resize(rows[0].len(), ZERO));
        Self {
            term,
            takes_points,
            places,
            rows,
            trend,
            prior: own,
            sd,
            least_pivot,
        }
    }

    fn trend_lacks_points(&self, case: &Case) -> bool {
        let mut known = Vec::new();
        for point in case.points().filter(|point| !point.value.is_nan()) {
            known.extend(self.places.iter().position(|place| *place == point.place));
        }
        for term in &case.terms {
            if let Term::Measurement {
                operator: Operator::Identity,
                data,
                noise,
                ..
            } = term
            {
                known.extend(measured(data, noise));
            }
        }
        let len = self.trend[0].len();
        let rows = known.iter().map(|&at| self.trend[at].clone()).collect();
        Triangle::new(rows, len).rank() != Some(len)
    }
}

/// The functions of a trend at each place, centred and scaled to about 1.
fn trend(centre: &Centre, places: &[Place]) -> Vec<Row> {
    let slopes = match centre {
        Centre::ConstantTrend => 0,
        Centre::LinearTrend => places[0].len(),
        _ => return vec![Vec::new(); places.len()],
    };
    let mut columns = vec![vec![ONE; places.len()]];
    for axis in 0..slopes {
        let along = || places.iter().map(|place| place[axis]);
        let low = along().fold(f64::INFINITY, f64::min);
        let high = along().fold(f64::NEG_INFINITY, f64::max);
        let extent = quad(if high > low { high - low } else { 1.0 });
        let centred = |x: f64| (quad(x) - quad((low + high) / 2.0)) / extent;
        columns.push(along().map(centred).collect());
    }
    transposed(&columns, places.len())
}
