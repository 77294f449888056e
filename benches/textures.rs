//! The cost of a pixel for each texture method, over sizes of exemplar. The search does not depend on the scalar.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use gaussdraw::Field;
use gaussdraw::problems::exemplar;
use gaussdraw::texture::{Exemplar, Method, Resampler};

fn textures(criterion: &mut Criterion) {
    let grass = Field::new([128, 128], exemplar("grass").unwrap().plane(0, 0).to_vec()).unwrap();
    let mut group = criterion.benchmark_group("texture");
    group
        .sample_size(10)
        .throughput(Throughput::Elements(64 * 64));
    for side in [32, 64, 128] {
        let corner = Exemplar::new(
            vec![Field::from_fn([side; 2], |at| grass[at])],
            Some((0.0, 255.0)),
        )
        .unwrap();
        for &method in Method::ALL {
            group.bench_function(BenchmarkId::new(method.name(), side), |bencher| {
                bencher.iter(|| Resampler::new(method).grow(&corner, [64, 64], 1).unwrap())
            });
        }
    }
}

criterion_group!(benches, textures);
criterion_main!(benches);
