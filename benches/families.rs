//! Set-up and draws for each family, over sizes and both scalars.

use std::time::Duration;

use criterion::{
    BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main,
};
use gaussdraw::problems::Problem;
use gaussdraw::{Method, Real, Stream};

/// Each family on a problem that suits it, with the sides of the grid.
const CASES: [(Method, &str, &[usize]); 12] = [
    (Method::Dense, "thin-plate-column", &[16, 32, 64]),
    (Method::Cholesky, "thin-plate-column", &[64, 128, 256, 512]),
    (Method::Tree, "thin-plate-column", &[64, 128, 256, 512]),
    (Method::Fourier, "thin-plate", &[128, 256, 512, 1024]),
    (Method::Po, "orieux-2012", &[128, 256, 512]),
    (Method::Rjpo, "orieux-2012", &[128, 256]),
    (Method::Embedding, "matern", &[32, 64]),
    (Method::Lanczos, "lattice", &[64, 256]),
    (Method::Chebyshev, "lattice", &[64, 256]),
    (Method::Chessboard, "lattice", &[64, 256]),
    (Method::ChebyshevSsor, "lattice", &[64, 256]),
    (Method::TreeOverlap, "wood-grain-column", &[32, 64]),
];

const BATCH: usize = 16;

fn family<T: Real>(criterion: &mut Criterion, method: Method, name: &str, sizes: &[usize]) {
    let mut group = criterion.benchmark_group(format!("{method}/{}", T::NAME));
    group.sampling_mode(SamplingMode::Flat);
    for &size in sizes {
        let problem = Problem::<T>::named(name, Some(size)).unwrap();
        let (gaussian, sites) = (problem.gaussian(), problem.gaussian().sites());
        let (mut out, mut noise) = (vec![T::zero(); BATCH * sites], Stream::new(0, 0));
        let id = |work| BenchmarkId::new(work, size);
        group.throughput(Throughput::Elements(sites as u64));
        group.bench_function(id("first-draw"), |bencher| {
            bencher.iter(|| method.build(gaussian).unwrap().draw(&mut noise).unwrap())
        });
        let sampler = std::cell::LazyCell::new(|| method.build(gaussian).unwrap());
        group.bench_function(id("draw"), |bencher| {
            let mut sampler = sampler.fork().unwrap();
            bencher.iter(|| sampler.draw_into(&mut noise, &mut out[..sites]).unwrap());
        });
        group.throughput(Throughput::Elements(out.len() as u64));
        group.bench_function(id("16-draws"), |bencher| {
            let mut sampler = sampler.fork().unwrap();
            bencher.iter(|| sampler.draw_range(0, 0, &mut out).unwrap());
        });
    }
}

fn families(criterion: &mut Criterion) {
    for (method, name, sizes) in CASES {
        family::<f64>(criterion, method, name, sizes);
        family::<f32>(criterion, method, name, sizes);
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    targets = families
}
criterion_main!(benches);
