//! GEDA's state is a pair, which the harness cannot see.

use nalgebra::{DMatrix, DVector};

use super::Transition;
use super::augmentation::{Augmented, Auxiliary};
use crate::operator::Convolution;
use crate::{Field, Gaussian, Grid, Noise, NoiseLaw, Stencil};

const SITES: usize = 16;

/// More normals than a step takes.
const NOISE: usize = 8 * SITES;

struct Given<'a>(&'a [f64]);

impl Noise<f64> for Given<'_> {
    fn fill_normal(&mut self, out: &mut [f64]) {
        let (now, later) = self.0.split_at(out.len());
        out.copy_from_slice(now);
        self.0 = later;
    }
}

#[test]
fn geda_keeps_the_joint_law_of_its_pair_and_has_the_known_rate() {
    let (grid, omega) = (Grid::periodic([SITES]), 0.09);
    let blur = Convolution::new(grid, &Field::from(vec![0.25, 0.5, 0.25])).unwrap();
    let precisions: Vec<f64> = (0..SITES)
        .map(|i| if i % 4 == 0 { 1.0 } else { 10.0 })
        .collect();
    let target = Gaussian::on(grid)
        .prior(Stencil::new(&Field::from(vec![-1.0, 2.1, -1.0])))
        .observe(blur, vec![0.0; SITES], NoiseLaw::precisions(precisions));
    let model = target.build().unwrap().model;
    let mut chain = Augmented::geda(&model, Some(omega)).unwrap();

    // The columns of the map from `x`, `u` and the noise to the next `x` and `u`.
    let column = |at: usize| {
        let input: Vec<f64> = (0..2 * SITES + NOISE).map(|i| f64::from(i == at)).collect();
        let mut pair = input[..SITES].to_vec();
        if let Auxiliary::Geda(_, u, is_current) = &mut chain.auxiliary {
            u.copy_from_slice(&input[SITES..2 * SITES]);
            *is_current = true;
        }
        chain
            .step(
                &mut pair,
                &mut Given(&input[2 * SITES..]),
                &mut Default::default(),
            )
            .unwrap();
        if let Auxiliary::Geda(_, u, _) = &chain.auxiliary {
            pair.extend(u);
        }
        DVector::from_vec(pair)
    };
    let map = DMatrix::from_columns(&(0..2 * SITES + NOISE).map(column).collect::<Vec<_>>());
    let (g, b) = (map.columns(0, 2 * SITES), map.columns(2 * SITES, NOISE));

    let dense = |model: &crate::model::Model<f64>| DMatrix::from(&model.sparse().unwrap());
    let covariance = dense(&model).try_inverse().unwrap();
    let remainder =
        DMatrix::identity(SITES, SITES) / omega - dense(&model.only(|term| term.has_data()));
    let mut joint = DMatrix::from_element(2, 2, 1.0).kronecker(&covariance);
    let mut of_u = joint.view_mut((SITES, SITES), (SITES, SITES));
    of_u += remainder.try_inverse().unwrap();
    assert!((g * &joint * g.transpose() + b * b.transpose() - &joint).amax() < 1e-12);
    let power = g.into_owned().pow(1000);
    assert!(((g * &power).norm() / power.norm() - 0.807044).abs() < 1e-6);
}
