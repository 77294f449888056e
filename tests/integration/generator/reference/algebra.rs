//! Dense linear algebra in double-double, on lists of rows.

use qd::Quad;

pub type Row = Vec<Quad>;

pub const ZERO: Quad = Quad::ZERO;
pub const ONE: Quad = Quad::ONE;

/// Among rows of length 1, a pivot below this is round-off.
pub const NEGLIGIBLE: f64 = 1e-23;

/// A pivot above this is certainly not.
const CLEAR: f64 = 1e-15;

pub fn quad(value: f64) -> Quad {
    Quad::from_f64(value)
}

pub fn quads<'a>(values: impl IntoIterator<Item = &'a f64>) -> Row {
    values.into_iter().copied().map(quad).collect()
}

pub fn unit(len: usize, at: usize) -> Row {
    (0..len).map(|i| quad(f64::from(i == at))).collect()
}

pub fn identity(len: usize) -> Vec<Row> {
    (0..len).map(|at| unit(len, at)).collect()
}

/// It stops at the end of the shorter row.
pub fn dot(left: &[Quad], right: &[Quad]) -> Quad {
    let pairs = left.iter().zip(right);
    pairs.fold(ZERO, |sum, (&left, &right)| sum + left * right)
}

pub fn length(row: &[Quad]) -> f64 {
    row.iter().map(|x| x.0 * x.0).sum::<f64>().sqrt()
}

pub fn scaled(row: &[Quad], factor: Quad) -> Row {
    row.iter().map(|&entry| entry * factor).collect()
}

pub fn add_multiple(sum: &mut [Quad], factor: Quad, row: &[Quad]) {
    if factor.0 != 0.0 {
        for (sum, &entry) in sum.iter_mut().zip(row) {
            *sum += factor * entry;
        }
    }
}

/// A row times a matrix.
pub fn times(row: &[Quad], matrix: &[Row]) -> Row {
    let mut product = vec![ZERO; matrix.first().map_or(0, Vec::len)];
    for (&factor, row) in row.iter().zip(matrix) {
        add_multiple(&mut product, factor, row);
    }
    product
}

pub fn transposed(rows: &[Row], columns: usize) -> Vec<Row> {
    let column = |at: usize| rows.iter().map(|row| row[at]).collect();
    (0..columns).map(column).collect()
}

/// Rows `R` with `RᵀR = A`, as many as the rank of `A`, by Cholesky's method with pivoting.
pub fn root(mut a: Vec<Row>) -> Triangle {
    let side = a.len();
    let sizes: Vec<f64> = (0..side).map(|at| a[at][at].0).collect();
    let (mut rows, mut order) = (Vec::new(), Vec::new());
    loop {
        let share = |at: usize| a[at][at].0 / sizes[at];
        let left = (0..side).filter(|at| !order.contains(at) && share(*at) > 1e-27);
        let Some(pivot) = left.max_by(|&i, &j| share(i).total_cmp(&share(j))) else {
            return Triangle { rows, order };
        };
        let mut row = scaled(&a[pivot], a[pivot][pivot].sqrt().recip());
        order.iter().for_each(|&done| row[done] = ZERO);
        for (rest, &entry) in a.iter_mut().zip(&row) {
            add_multiple(rest, -entry, &row);
        }
        rows.push(row);
        order.push(pivot);
    }
}

/// Row `k` is zero in the columns `order[..k]`.
pub struct Triangle {
    pub rows: Vec<Row>,
    pub order: Vec<usize>,
}

impl Triangle {
    /// Householder's method, with Powell and Reid's pivoting of rows and columns, which is stable
    /// whatever the sizes of the rows. Entries beyond `columns` are right-hand sides.
    pub fn new(mut rows: Vec<Row>, columns: usize) -> Self {
        let mut order = Vec::new();
        for k in 0..columns.min(rows.len()) {
            let rest = &mut rows[k..];
            let sizes = (0..columns).map(|at| rest.iter().map(|row| row[at].0.powi(2)).sum());
            let (column, size): (usize, f64) = (sizes.enumerate())
                .max_by(|a: &(usize, f64), b| a.1.total_cmp(&b.1))
                .unwrap();
            if size < 1e-200 {
                break;
            }
            let entry = |row: usize| rest[row][column].0.abs();
            let top = (0..rest.len()).max_by(|&i, &j| entry(i).total_cmp(&entry(j)));
            rest.swap(0, top.unwrap());
            let mut v: Row = rest.iter().map(|row| row[column]).collect();
            let norm = dot(&v, &v).sqrt() * quad(v[0].0.signum());
            v[0] += norm;
            let reflected = scaled(&times(&v, rest), (norm * v[0]).recip());
            for (row, &entry) in rest.iter_mut().zip(&v) {
                add_multiple(row, -entry, &reflected);
                row[column] = ZERO;
            }
            rest[0][column] = -norm;
            order.push(column);
        }
        Self { rows, order }
    }

    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        let pairs = self.rows.iter().zip(&self.order);
        pairs.map(|(row, &column)| row[column].0.abs())
    }

    /// For rows that had lengths of about 1: forgets the pivots that are round-off, and gives the
    /// rank. It is `None` if a pivot may be either.
    pub fn rank(&mut self) -> Option<usize> {
        let rank = self.pivots().filter(|&pivot| pivot > NEGLIGIBLE).count();
        self.order.truncate(rank);
        self.pivots().all(|pivot| pivot > CLEAR).then_some(rank)
    }

    /// Sets the pivots' entries of `x`, so that row `k` times `x` is `target(k)`.
    pub fn solve(&self, mut x: Row, target: impl Fn(usize) -> Quad) -> Row {
        for (k, &column) in self.order.iter().enumerate().rev() {
            x[column] = (target(k) - dot(&self.rows[k], &x)) / self.rows[k][column];
        }
        x
    }

    /// The columns of the inverse of the pivots' columns, with zeros for the others.
    pub fn inverse(&self, columns: usize) -> Vec<Row> {
        let column = |at| self.solve(vec![ZERO; columns], |k| quad(f64::from(k == at)));
        (0..self.order.len()).map(column).collect()
    }

    pub fn null_vectors(&self, columns: usize) -> Vec<Row> {
        let free = (0..columns).filter(|at| !self.order.contains(at));
        free.map(|at| self.solve(unit(columns, at), |_| ZERO))
            .collect()
    }
}
