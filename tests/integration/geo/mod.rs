//! Fields in coordinates. The reference values were computed with dense matrices in numpy.

#[cfg(feature = "io")]
mod barrier_tables;
mod kriging;
mod mending;
mod meshes;
mod resolution;
mod round_off;
#[cfg(feature = "io")]
mod tables;

#[track_caller]
fn assert_digits(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(
        found
            .iter()
            .zip(expected)
            .all(|(a, b)| (a - b).abs() < 6e-7),
        "{found:?} is not {expected:?}"
    );
}

/// Places in the unit square, with no pattern.
fn scattered(count: u32) -> Vec<f64> {
    let place =
        |i: u32| [f64::from(i) * 2f64.sqrt(), f64::from(i * i) * 3f64.sqrt()].map(f64::fract);
    (1..=count).flat_map(place).collect()
}
