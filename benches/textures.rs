//! The cost of a pixel for each texture method, from a 128×128 exemplar.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use gaussdraw::Field;
use gaussdraw::problems::exemplar;
use gaussdraw::texture::{Exemplar, Method, Resampler};

fn textures(criterion: &mut Criterion) {
    let grass = Field::new([128, 128], exemplar("grass").unwrap().plane(0, 0).to_vec()).unwrap();
    let grass = Exemplar::new(vec![grass], Some((0.0, 255.0))).unwrap();
    let mut group = criterion.benchmark_group("texture");
    group.sample_size(10).throughput(Throughput::Elements(64 * 64));
    for &method in Method::ALL {
        group.bench_function(method.name(), |bencher| {
            bencher.iter(|| Resampler::new(method).grow(&grass, [64, 64], 1).unwrap())
        });
    }
}

criterion_group!(benches, textures);
criterion_main!(benches);
