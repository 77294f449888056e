//! The fast paths that only some shapes, sizes or thread counts take.

use gaussdraw::operator::Identity;
use gaussdraw::verify::{Harness, Options, Verdict};
use gaussdraw::*;

use crate::models::deblurring;
use crate::support::*;

fn assert_exact<T: Real, const D: usize>(method: Method, target: &Gaussian<T, D>, tolerance: f64) {
    let target = target.flattened();
    let report = Harness::new(&target, Options::default())
        .unwrap()
        .exact(&mut *method.build(&target).unwrap())
        .unwrap();
    assert!(
        report.verdict() == Verdict::Pass && report.errors_are_exact,
        "{method}: {report}"
    );
    assert!(
        report.mean_error < Some(tolerance) && report.covariance_error < Some(tolerance),
        "{method}: {report}"
    );
}

#[test]
fn the_fused_fourier_draw_is_exact() {
    for grid in [[8, 16], [16, 32], [24, 16], [8, 80]].map(Grid::periodic) {
        assert_exact(Method::Fourier, &deblurring::<f64, 2>(grid).unwrap(), 1e-10);
        assert_exact(Method::Fourier, &deblurring::<f32, 2>(grid).unwrap(), 1e-3);
    }
    let prior = Gaussian::<f64, 2>::on(Grid::periodic([16, 16])).prior(Stencil::wood_grain());
    assert_exact(Method::Fourier, &prior.build().unwrap(), 1e-9);
}

#[test]
fn transforms_larger_than_the_nearest_cache_invert_the_precision() {
    let target = deblurring::<f64, 2>(Grid::periodic([640, 768])).unwrap();
    let (mut sampler, x) = (Fourier::new(&target).unwrap(), normals(target.sites(), 1));
    let mut back = target.apply_precision(&x).unwrap();
    sampler.apply_covariance(back.as_mut_slice()).unwrap();
    assert_close(back.as_slice(), &x, 1e-12, "Q⁻¹ Q x");
    // A draw is the mean plus a root of Q⁻¹ times the noise, so its Q-norm from the mean is that of the noise.
    let (draw, mean) = (
        sampler.draw(&mut Stream::new(1, 99)).unwrap(),
        sampler.mean().unwrap(),
    );
    let offset = vector(draw.as_slice()) - vector(mean.as_slice());
    let energy = offset.dot(&vector(
        target
            .apply_precision(offset.as_slice())
            .unwrap()
            .as_slice(),
    ));
    assert_close(&[energy], &[vector(&x).norm_squared()], 1e-12, "the Q-norm");
}

fn check_batches<T: Real>(tolerance: f64) {
    // Its separators are too large to be inverted, and of no round size.
    let target = deblurring::<T, 3>(Grid::periodic([7, 9, 11])).unwrap();
    let (sites, widened) = (target.sites(), |values: &[T]| {
        vector(values).data.as_vec().clone()
    });
    for method in [Method::Tree, Method::Cholesky] {
        assert_exact(method, &target, 1e3 * tolerance);
        let (mut sampler, mut draws) =
            (method.build(&target).unwrap(), vec![T::zero(); 23 * sites]);
        assert_eq!(sampler.batch(), 16);
        sampler.draw_range(3, 0, &mut draws).unwrap();
        for (batched, draw) in draws.chunks(sites).zip(0..) {
            let alone = sampler.draw(&mut Stream::new(3, draw)).unwrap();
            assert_close(
                &widened(batched),
                &widened(alone.as_slice()),
                tolerance,
                method.name(),
            );
        }
    }
}

#[test]
fn batched_draws_equal_the_single_ones_that_pass_the_exact_check() {
    check_batches::<f64>(1e-13);
    check_batches::<f32>(1e-5);
}

#[test]
fn threads_change_no_bit_of_a_large_factor() {
    let (grid, gaps) = (
        Grid::periodic([160, 150]),
        random_field::<f64, 2>([160, 150], 1),
    );
    let prior = Gaussian::on(grid).prior(Stencil::thin_plate());
    let data = gaps.map(|value| if value > 3.0 { value } else { f64::NAN });
    let stationary = prior.clone().build().unwrap();
    let log_det = Fourier::new(&stationary).unwrap().log_det().unwrap();
    for method in [Method::Tree, Method::Cholesky] {
        let on = |threads: usize, target: &Gaussian<f64, 2>| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            let mut sampler = pool.install(|| method.build(target).unwrap());
            (
                sampler.log_det().unwrap(),
                sampler.draw(&mut Stream::new(1, 0)).unwrap().into_vec(),
            )
        };
        assert_close(&[on(2, &stationary).0], &[log_det], 1e-12, "log det");
        let measured = prior
            .clone()
            .observe(Identity::new(grid.shape()), &data, 9.0)
            .build()
            .unwrap();
        assert!(on(1, &measured) == on(3, &measured), "{method}");
    }
}

#[test]
fn variances_that_are_equal_along_an_axis_are_those_of_the_dense_factor() {
    let grid = Grid::periodic([6, 12, 9]);
    let patterns: [fn([usize; 3]) -> bool; 4] = [
        |at| at[1] == 5,
        |at| at[0] == 1 && at[2] % 4 == 0,
        |at| at[2] == 3 && at != [5, 11, 3],
        |_| true,
    ];
    for is_measured in patterns {
        let data = Field::from_fn(
            grid.shape(),
            |at| if is_measured(at) { 1.0 } else { f64::NAN },
        );
        let prior = Gaussian::on(grid).prior(Stencil::laplacian());
        let target = prior
            .observe(Identity::new(grid.shape()), data, 9.0)
            .build()
            .unwrap();
        let variances = |method: Method| {
            method
                .build(&target)
                .unwrap()
                .variances()
                .unwrap()
                .into_vec()
        };
        for method in [Method::Tree, Method::Cholesky] {
            assert_close(
                &variances(method),
                &variances(Method::Dense),
                1e-10,
                method.name(),
            );
        }
    }
}

#[test]
fn a_shuffled_plane_and_volume_and_a_long_chain_are_factored_rightly() {
    for shape in [[1, 80, 80], [22, 22, 22], [1, 1, 12_000]] {
        let sites = shape.iter().product::<usize>();
        let prior = Gaussian::<f64, 3>::on(Grid::reflect(shape)).prior(Stencil::laplacian());
        let on_grid = prior
            .prior(Term::penalty(Identity::new(shape)))
            .build()
            .unwrap();
        // 7,919 is prime, so this is a permutation.
        let place = |site: usize| {
            if shape[1] == 1 {
                site
            } else {
                site * 7919 % sites
            }
        };
        let mut entries = nalgebra_sparse::CooMatrix::new(sites, sites);
        for (row, column, &value) in on_grid.precision_matrix().unwrap().triplet_iter() {
            entries.push(place(row), place(column), value);
        }
        let target = Gaussian::from_precision(vec![0.0; sites], &(&entries).into()).unwrap();
        let (mut sampler, x) = (Cholesky::new(&target).unwrap(), normals::<f64>(sites, 1));
        let mut solved = target.apply_precision(&x[..]).unwrap().into_vec();
        sampler.apply_covariance(&mut solved).unwrap();
        assert_close(&solved, &x, 1e-12, "Q⁻¹ Q x");
        let log_det = Tree::new(&on_grid).unwrap().log_det().unwrap();
        assert_close(&[sampler.log_det().unwrap()], &[log_det], 1e-12, "log det");
    }
}

#[test]
fn a_torus_that_is_cut_short_behind_a_short_kernel_is_exact() {
    let spherical = Kernel::spherical(1.0).unwrap();
    let kernels = [
        spherical.anisotropic(&[9.0, 2.0], &[60.0]).unwrap(),
        Kernel::exponential(0.4).unwrap(),
        Kernel::sum([
            (0.3, Kernel::nugget()),
            (2.0, Kernel::gaussian(1.0).unwrap()),
        ])
        .unwrap(),
    ];
    let data = Field::from_fn([13, 24], |[row, column]| match row % 6 + column % 23 {
        0 => row as f64,
        _ => f64::NAN,
    });
    for kernel in kernels {
        let prior = Gaussian::<f64, 2>::on(Grid::zero([13, 24])).prior(kernel);
        let target = prior
            .observe(Identity::new([13, 24]), &data, 4.0)
            .build()
            .unwrap();
        assert_exact(Method::Embedding, &target, 1e-10);
    }
}

#[test]
fn a_triangular_root_of_several_panels_is_exact() {
    let covariance = nalgebra::DMatrix::from_fn(600, 600, |row, column| {
        (-(row.abs_diff(column) as f64) / 200.0).exp()
    });
    let target = Gaussian::from_covariance(vec![1.0; 600], covariance).unwrap();
    assert_exact(Method::Dense, &target, 1e-9);
}

/// The Fourier sampler shares no code with the factors, and is exact at any size.
#[test]
fn factors_whose_messages_take_several_strips_agree_with_the_transform() {
    let prior = Gaussian::<f64, 2>::on(Grid::periodic([200, 190])).prior(Stencil::thin_plate());
    let (prior, rhs) = (prior.build().unwrap(), normals(200 * 190, 1));
    let solved = |method: Method| {
        let (mut sampler, mut x) = (method.build(&prior).unwrap(), rhs.clone());
        sampler.apply_covariance(&mut x).unwrap();
        (x, sampler.largest_state())
    };
    let exact = solved(Method::Fourier).0;
    for method in [Method::Tree, Method::Cholesky] {
        let (x, largest) = solved(method);
        assert!(largest > Some(700), "{method}: {largest:?}");
        assert_close(&x, &exact, 1e-9, "Q⁻¹ b");
    }
}
