//! The fast normal generator. Each comparison fails by chance less than once in 10⁸.

use gaussdraw::{Noise, Stream};
use statrs::distribution::{ContinuousCDF, Normal};

fn values(seed: u64, draw: u64, len: usize) -> Vec<f64> {
    let mut values = vec![0.0; len];
    Stream::new(seed, draw).fill_normal(&mut values);
    values
}

#[test]
fn the_stream_is_pinned_and_does_not_depend_on_how_it_is_asked() {
    let whole = values(42, 7, 300);
    assert_eq!(
        [whole[0], whole[299]],
        [-0.5527267266624735, 0.8202872349425304]
    );
    let (mut stream, mut pieces) = (Stream::new(42, 7), vec![0f32; 300]);
    pieces
        .chunks_mut(37)
        .for_each(|piece| stream.fill_normal(piece));
    assert!(
        pieces
            .iter()
            .zip(&whole)
            .all(|(&piece, &whole)| piece == whole as f32)
    );
}

#[test]
fn the_body_and_the_tails_are_normal() {
    let (values, normal) = (values(1, 0, 20_000_000), Normal::standard());
    for edge in [
        -4.5, -4.0, -3.0, -2.0, -1.0, -0.3, 0.0, 0.01, 0.7, 1.5, 2.5, 3.5, 4.0, 4.5,
    ] {
        let (chance, count) = (normal.cdf(edge), values.len() as f64);
        let below = values.iter().filter(|&&value| value < edge).count() as f64;
        assert!(
            (below - count * chance).abs() < 6.5 * (count * chance * (1.0 - chance)).sqrt(),
            "below {edge}"
        );
    }
}

#[test]
fn values_and_their_squares_are_uncorrelated_across_lags_draws_and_seeds() {
    const LEN: usize = 400_000;
    let base = values(1, 0, LEN + 130);
    let others = [values(1, 1, LEN), values(2, 0, LEN), values(0, 1, LEN)];
    for other in (1..=130)
        .map(|lag| &base[lag..lag + LEN])
        .chain(others.iter().map(Vec::as_slice))
    {
        let score = |of: fn(f64) -> f64| {
            base.iter()
                .zip(other)
                .map(|(&a, &b)| of(a) * of(b))
                .sum::<f64>()
                / (LEN as f64).sqrt()
        };
        assert!(score(|z| z).abs() < 6.0 && score(|z| (z * z - 1.0) / 2f64.sqrt()).abs() < 6.0);
    }
}
