//! Vecchia's approximation: each site in turn is drawn given its nearest among the data and the
//! earlier sites. The data keep their noise, so no system is solved.

use nalgebra::{DMatrix, DVector};

use super::factor::Factor;
use super::product::{Normals, fill_batch};
use crate::model::spatial::{Basis, Coefficient, Law};
use crate::{Result, Scratch};

pub(super) struct Vecchia {
    factor: Factor,
    free: Vec<usize>,
    /// The mean of the trend's `β`, and a root of its covariance.
    beta: DVector<f64>,
    root: DMatrix<f64>,
}

impl Vecchia {
    /// It draws the sites `free`.
    pub(super) fn new(law: &Law, free: Vec<usize>, neighbours: usize) -> Result<Self> {
        let factor = Factor::new(law, &law.joint(&free), neighbours)?;
        // Generalised least squares, with `F` as the data's whitener.
        let mut x = law.basis.rows(law.data.places.iter());
        for mut column in x.column_iter_mut() {
            column.copy_from_slice(&factor.apply(column.as_slice(), 1));
        }
        let y = DVector::from_vec(factor.apply(&law.data.values, 1));
        let root = Basis::covariance_root(x.tr_mul(&x))?;
        Ok(Self {
            beta: &root * root.tr_mul(&x.tr_mul(&y)),
            factor,
            free,
            root,
        })
    }

    pub(super) fn coefficients(&self, law: &Law) -> Vec<Coefficient> {
        law.coefficients(&self.beta, &(&self.root * self.root.transpose()))
    }

    /// What the data add to the prior's mean.
    pub(super) fn estimate(&self, law: &Law) -> Vec<f64> {
        let mut joint = law.data.values.clone();
        joint.resize(joint.len() + self.free.len(), 0.0);
        let mut out = vec![0.0; law.targets.len()];
        self.extend(law, self.beta.as_slice(), &mut joint, &mut out, &mut [0.0]);
        out
    }

    /// Draws, less their mean.
    pub(super) fn draw(
        &self,
        law: &Law,
        normals: &mut Normals,
        out: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) {
        let count = out.len() / law.targets.len();
        let (terms, data) = (law.basis.len, law.data.len());
        scratch.with(
            (1 + terms + data + self.free.len()) * count,
            |room, scratch| {
                let (sums, room) = room.split_at_mut(count);
                let (beta, joint) = room.split_at_mut(terms * count);
                fill_batch(beta, count, normals, scratch);
                // The root is lower triangular, so from the last row up it can act in place.
                for at in (0..beta.len()).rev() {
                    let (row, draw) = (at / count, at % count);
                    beta[at] = (0..=row)
                        .map(|k| self.root[(row, k)] * beta[k * count + draw])
                        .sum();
                }
                joint[..data * count].fill(0.0);
                fill_batch(&mut joint[data * count..], count, normals, scratch);
                self.extend(law, beta, joint, out, sums);
            },
        );
    }

    /// Carries the data less their trend to the sites, and adds the trend there. `joint` holds the
    /// data, and then the normals of the sites.
    fn extend(
        &self,
        law: &Law,
        beta: &[f64],
        joint: &mut [f64],
        out: &mut [f64],
        sums: &mut [f64],
    ) {
        let (count, data) = (sums.len(), law.data.len());
        law.basis
            .add_to(&mut joint[..data * count], -1.0, &law.data.places, beta);
        self.factor.sweep(joint, data, sums);
        for (&site, values) in self
            .free
            .iter()
            .zip(joint[data * count..].chunks_exact(count))
        {
            out[site * count..][..count].copy_from_slice(values);
        }
        law.basis.add_to(out, 1.0, &law.targets, beta);
    }
}
