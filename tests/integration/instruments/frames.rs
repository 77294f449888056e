//! Stacks whose frames differ by more than a shift.

use gaussdraw::imaging::estimate_shifts;

use super::*;

const SHIFTS: [[f64; 2]; 4] = [[0.0, 0.0], [0.7, -1.2], [-1.1, 0.4], [1.3, 2.6]];

/// Frames of half the scene's resolution. Each is turned by this many radians more than the last.
fn stack(side: usize, turn: f64) -> Vec<Field<f64, 2>> {
    let centre = (side - 1) as f64 / 2.0;
    let one = |(index, shift): (usize, &[f64; 2])| {
        let (sin, cos) = (turn * index as f64).sin_cos();
        frame(side, 10 + index as u64, |[row, column]| {
            let [down, across] = [row - centre, column - centre];
            let turned = [cos * down - sin * across, sin * down + cos * across];
            [0, 1].map(|axis| 2.0 * (centre + turned[axis]) + shift[axis])
        })
    };
    SHIFTS.iter().enumerate().map(one).collect()
}

fn doubled() -> Settings {
    settings().factor(2.0)
}

#[test]
fn gains_offsets_and_rotations_are_found_and_used_only_where_there_are_any() {
    let steady = restored(stack(32, 0.0), &doubled());
    assert!(steady.warnings.is_empty(), "{:?}", steady.warnings);
    let alignments = &steady.channels[0].alignments;
    assert!(
        alignments
            .iter()
            .all(|frame| (frame.angle, frame.gain, frame.offset) == (0.0, 1.0, 0.0))
    );

    let mut frames = stack(32, -0.02);
    for (index, frame) in frames.iter_mut().enumerate() {
        *frame = frame.map(|value| (1.0 + 0.1 * index as f64) * value - 15.0 * index as f64);
    }
    let found = restored(frames, &doubled());
    let last = found.channels[0].alignments[3];
    assert!(
        (last.angle + 0.06).abs() < 0.004 && (last.gain - 1.3).abs() < 0.03,
        "{last:?}"
    );
    // One decibel is a factor of 1.12.
    assert!(error(&found) < 1.12 * error(&steady));
}

#[test]
fn shifts_are_found_through_hot_pixels_a_streak_and_a_rotation() {
    let mut frames = stack(72, 0.03);
    for (index, frame) in frames.iter_mut().enumerate() {
        frame[[9, 14]] = 60_000.0;
        (30..38).for_each(|row| frame[[row, 10 + 9 * index]] = 5000.0);
    }
    let found = estimate_shifts(&frames, 2.0).unwrap();
    let pairs = found.as_flattened().iter().zip(SHIFTS.as_flattened());
    assert!(
        pairs
            .into_iter()
            .all(|(found, truth)| (found - truth).abs() < 0.1),
        "{found:?}"
    );
}

#[test]
fn a_noisy_frame_and_wrong_shifts_are_named() {
    let mut frames = stack(32, 0.0);
    for (value, noise) in frames[2].iter_mut().zip(normals::<f64>(1024, 5)) {
        *value += 4.0 * noise;
    }
    assert_warns(
        &restored(frames, &doubled()),
        "the residuals of frame 3 are",
    );
    let given = |change: fn([f64; 2]) -> [f64; 2]| {
        restored(stack(32, 0.0), &doubled().shifts(SHIFTS.map(change).into()))
    };
    assert!(given(|[r, c]| [r + 0.5, c - 1.0]).warnings.is_empty());
    assert_warns(&given(|[r, c]| [c, r]), "with the columns swapped");
    assert_warns(&given(|[r, c]| [r / 2.0, c / 2.0]), "in frame pixels");
}
