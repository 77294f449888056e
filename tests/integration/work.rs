//! The work that a draw does, counted and never timed.

use gaussdraw::nalgebra::{SMatrix, SVector};
use gaussdraw::*;

use crate::models;

#[test]
fn after_the_first_a_draw_allocates_nothing() {
    for case in models::all::<f64>().unwrap() {
        for (method, mut sampler) in Method::ALL
            .iter()
            .filter_map(|method| Some((method, method.build(&case.gaussian).ok()?)))
        {
            let mut out = vec![0.0; 3 * case.gaussian.sites()];
            let mut draw = |seed| {
                sampler
                    .draw_into(&mut Stream::new(seed, 0), &mut out[..case.gaussian.sites()])
                    .unwrap();
                sampler.draw_range(seed, 0, &mut out).unwrap();
            };
            draw(0);
            assert_eq!(
                allocation_counter::measure(|| draw(1)).count_total,
                0,
                "{method} on {}",
                case.name
            );
        }
    }
}

#[test]
fn the_fixed_size_sampler_never_allocates() {
    let allocations = allocation_counter::measure(|| {
        let matrix = SMatrix::<f32, 4, 4>::identity().add_scalar(0.5);
        for sampler in [
            FixedDense::from_covariance(SVector::zeros(), matrix),
            FixedDense::from_precision(SVector::zeros(), matrix),
        ] {
            assert!(sampler.unwrap().draw_vector(&mut Stream::new(0, 0)).norm() > 0.0);
        }
    });
    assert_eq!(allocations.count_total, 0);
}

fn steps(target: &Gaussian<f64, 2>, preconditioner: Preconditioner) -> usize {
    let mut sampler =
        Po::with(target, PoOptions::default().preconditioner(preconditioner)).unwrap();
    sampler
        .draw_into(&mut Stream::new(0, 0), &mut vec![0.0; target.sites()])
        .unwrap()
        .iterations
}

#[test]
fn the_circulant_preconditioner_saves_most_steps() {
    assert_eq!(
        steps(
            &models::deblurring(Grid::periodic([64, 64])).unwrap(),
            Preconditioner::Auto
        ),
        1
    );
    let frames = models::superresolution([64, 64], 31).unwrap();
    assert!(steps(&frames, Preconditioner::Auto) <= 3 && steps(&frames, Preconditioner::None) > 30);
}

#[test]
fn a_stationary_tree_computes_few_of_its_nodes() {
    let prior = Gaussian::<f64, 2>::on(Grid::periodic([128, 128]))
        .prior(Stencil::thin_plate())
        .build()
        .unwrap();
    let size = Tree::new(&prior).unwrap().size();
    assert!(
        size.distinct_nodes <= 12 && size.nodes > 1000 && size.set_up_operations < 3e8,
        "{size:?}"
    );
}

#[test]
fn threads_find_the_same_equal_subtrees() {
    let prior = Gaussian::<f64, 2>::on(Grid::reflect([300, 400])).prior(Stencil::thin_plate());
    let prior = prior.build().unwrap();
    let [alone, together] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.unwrap().install(|| {
            let tree = Tree::new(&prior).unwrap();
            (tree.size(), tree.log_det().unwrap())
        })
    });
    // With fewer nodes, the third thread would have none.
    assert!(alone.0.nodes > 4096 && alone.0 == together.0, "{alone:?}");
    assert!((alone.1 / together.1 - 1.0).abs() < 1e-12);
}

#[test]
fn a_grid_is_dissected_well_without_its_shape() {
    let prior = Gaussian::<f64, 2>::on(Grid::periodic([128, 128]))
        .prior(Stencil::thin_plate())
        .build()
        .unwrap();
    let bare =
        Gaussian::from_precision(vec![0.0; 128 * 128], &prior.precision_matrix().unwrap()).unwrap();
    let (size, tree) = (
        Cholesky::new(&bare).unwrap().size(),
        Tree::new(&prior).unwrap().size(),
    );
    assert!(
        size.draw_operations < tree.draw_operations,
        "{size:?} against {tree:?}"
    );
}
