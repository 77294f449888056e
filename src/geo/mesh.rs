//! Triangle meshes, and the Matérn prior on them (Lindgren, Rue and Lindström, 2011).

use std::f64::consts::PI;

use nalgebra_sparse::CooMatrix;

use crate::linalg::sparse::{self, Sparse};
use crate::{Real, Term};

pub(crate) struct Mesh {
    pub vertices: Vec<[f64; 2]>,
    pub triangles: Vec<[usize; 3]>,
}

impl Mesh {
    /// The prior `Q = τ² K C⁻¹K` of smoothness 1, for `K = κ² C + G`. Its correlation is 0.14 at
    /// this distance.
    pub(crate) fn matern<T: Real>(&self, distance: f64, variance: f64) -> Term<T> {
        let kappa_squared = 8.0 / (distance * distance);
        let sites = self.vertices.len();
        let mut mass = vec![0.0; sites];
        let mut k = CooMatrix::new(sites, sites);
        for corners in &self.triangles {
            // Edge `i` lies opposite corner `i`.
            let edges = [0, 1, 2].map(|i| {
                let [from, to] = [1, 2].map(|step| self.vertices[corners[(i + step) % 3]]);
                [to[0] - from[0], to[1] - from[1]]
            });
            let area = (edges[0][0] * edges[1][1] - edges[0][1] * edges[1][0]).abs() / 2.0;
            for (a, &i) in edges.iter().zip(corners) {
                mass[i] += area / 3.0;
                k.push(i, i, kappa_squared * area / 3.0);
                for (b, &j) in edges.iter().zip(corners) {
                    k.push(i, j, (a[0] * b[0] + a[1] * b[1]) / (4.0 * area));
                }
            }
        }
        let tau = (4.0 * PI * kappa_squared * variance).sqrt().recip();
        let scales = sparse::diagonal_matrix(sites, |site| tau / mass[site].sqrt());
        let root = sparse::product(&Sparse::from(&k), |_| 1.0, &scales);
        Term::from_sparse(sparse::product(&root, |_| 1.0, &root.transpose())).with_root(root)
    }
}
