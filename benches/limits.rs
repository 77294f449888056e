//! Each kernel beside the limit that the machine sets it, on one thread. The two alternate, and the best of each counts.

use std::hint::black_box;
use std::time::Instant;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use gaussdraw::problems::Problem;
use gaussdraw::{Cholesky, Fourier, Noise, Sampler, Stream, Tree};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

/// Some work, and how much of it that is.
type Job<'a> = (f64, &'a mut dyn FnMut());

fn compare(kernel: &str, limit: &str, unit: &str, rounds: usize, mut jobs: [Job; 2]) {
    let mut rates = [0f64; 2];
    for _ in 0..rounds {
        for ((amount, work), rate) in jobs.iter_mut().zip(&mut rates) {
            let start = Instant::now();
            work();
            *rate = rate.max(*amount / start.elapsed().as_secs_f64());
        }
    }
    let [ours, most] = rates;
    println!(
        "| {kernel} | {ours:.1} {unit} | {limit} | {most:.1} | {:.0}% |",
        100.0 * ours / most
    );
}

fn factors() {
    let problem = Problem::<f64>::named("thin-plate-column", Some(512)).unwrap();
    let (target, square) = (problem.gaussian(), Mat::<f64>::ones(1536, 1536));
    let mut product = square.clone();
    let mut multiply = || {
        matmul(
            &mut product,
            Accum::Replace,
            &square,
            &square,
            1.0,
            Par::Seq,
        )
    };
    let mut beside_product =
        |kernel: &str, rounds: usize, operations: f64, work: &mut dyn FnMut()| {
            compare(
                kernel,
                "Matrix product",
                "Gflop/s",
                rounds,
                [
                    (operations / 1e9, work),
                    (2.0 * 1.536f64.powi(3), &mut multiply),
                ],
            );
        };
    let (mut tree, mut cholesky) = (Tree::new(target).unwrap(), Cholesky::new(target).unwrap());
    let (weights, mut out) = (target.weights(), vec![0.0; 16 * target.sites()]);
    let (size, sizes) = (tree.size(), cholesky.size());
    beside_product(
        "`tree`: refactoring",
        3,
        size.set_up_operations,
        &mut || tree.reweight(weights).unwrap(),
    );
    beside_product(
        "`cholesky`: refactoring",
        3,
        sizes.set_up_operations,
        &mut || cholesky.reweight(weights).unwrap(),
    );
    let mut batch = || _ = tree.draw_range(0, 0, &mut out).unwrap();
    beside_product(
        "`tree`: 16 draws",
        7,
        16.0 * size.draw_operations,
        &mut batch,
    );

    let (memory, gigabytes) = (
        vec![1u64; sizes.coefficients],
        8e-9 * sizes.coefficients as f64,
    );
    let mut read = || _ = black_box(black_box(&memory).iter().fold(0, |all, word| all | word));
    let mut draw = || {
        _ = cholesky
            .draw_into(&mut Stream::new(0, 0), &mut out[..target.sites()])
            .unwrap()
    };
    compare(
        "`cholesky`: one draw",
        "Reading memory",
        "GB/s",
        15,
        [(gigabytes, &mut draw), (gigabytes, &mut read)],
    );
}

fn transforms() {
    const SIDE: usize = 1024;
    let problem = Problem::<f64>::named("thin-plate", Some(SIDE)).unwrap();
    let (mut sampler, mut out) = (
        Fourier::new(problem.gaussian()).unwrap(),
        vec![0.0; SIDE * SIDE],
    );
    let mut draw = || _ = sampler.draw_into(&mut Stream::new(0, 0), &mut out).unwrap();
    // As much arithmetic as a real transform of the grid, but on one line that stays in cache.
    let plan = FftPlanner::<f64>::new().plan_fft_inverse(SIDE);
    let (mut line, mut room) = (
        vec![Complex::ZERO; SIDE],
        vec![Complex::ZERO; plan.get_inplace_scratch_len()],
    );
    let mut bare = || (0..SIDE).for_each(|_| plan.process_with_scratch(&mut line, &mut room));
    let millions = (SIDE * SIDE) as f64 / 1e6;
    compare(
        "`fourier`: one draw",
        "Bare FFT, in cache",
        "Mpixel/s",
        200,
        [(millions, &mut draw), (millions, &mut bare)],
    );

    let (mut normals, mut words) = (vec![0.0; 4096], vec![0u64; 4096]);
    let (mut stream, mut rng) = (
        Stream::new(0, 0),
        <rand::rngs::SmallRng as rand::SeedableRng>::seed_from_u64(0),
    );
    let mut fill = || (0..256).for_each(|_| stream.fill_normal(black_box(&mut normals[..])));
    let mut plain =
        || (0..256).for_each(|_| black_box(&mut words).fill_with(|| rand::Rng::next_u64(&mut rng)));
    compare(
        "`Stream`",
        "Raw words from `SmallRng`",
        "million/s",
        200,
        [(millions, &mut fill), (millions, &mut plain)],
    );
}

fn main() {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .unwrap();
    println!("| Kernel | Rate | Limit | Its rate | Share |\n| --- | --- | --- | --- | --- |");
    factors();
    transforms();
}
