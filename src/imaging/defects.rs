//! Pixels that do not measure the scene: saturated ones, and hot or dead ones.

use crate::Field;
use crate::linalg::vector::quantile;

/// The greatest value is a limit if at least this many pixels have it, and this many times as many
/// as have each of the next few.
const MIN_PILE: usize = 5;
const PILE_RATIO: usize = 4;

/// With fewer distinct values, the image is a drawing or has very few photons.
const MIN_LEVELS: usize = 16;

/// A spike is this many times its neighbours' spread away from them. A star one pixel wide comes to
/// about as much.
const SPIKE: f64 = 10.0;

/// The share of the pixels at either end that may be outliers.
const TAIL: f64 = 0.01;

/// The value at which the sensor saturated, if pixels pile up there.
pub(super) fn saturation(frames: &[Field<f64, 2>]) -> Option<f64> {
    let mut values: Vec<f64> = frames.iter().flatten().copied().collect();
    values.retain(|value| !value.is_nan());
    values.sort_unstable_by(|a, b| b.total_cmp(a));
    let levels: Vec<&[f64]> = values.chunk_by(|a, b| a == b).take(MIN_LEVELS).collect();
    let (top, next) = levels
        .split_first()
        .filter(|_| levels.len() == MIN_LEVELS)?;
    let usual = next
        .iter()
        .map(|level| level.len())
        .sum::<usize>()
        .div_ceil(next.len());
    if top.len() < MIN_PILE.max(PILE_RATIO * usual) {
        return None;
    }
    // Without noise, a flat part of the scene piles up too. Its neighbours then differ from it by
    // next to nothing, or the image is flat elsewhere.
    let range = top[0] - values[values.len() - 1];
    let pairs = frames.iter().flat_map(|frame| frame.as_slice().windows(2));
    let steps = pairs
        .filter(|pair| pair[0] < top[0])
        .map(|pair| (pair[0] - pair[1]).abs());
    let is_whole = top[0].fract() == 0.0 && next.iter().all(|level| level[0].fract() == 0.0);
    (is_whole || quantile(steps, 0.25) > 1e-4 * range).then_some(top[0])
}

/// The frame with NaN for each single pixel that is far from all its neighbours.
pub(super) fn without_spikes(frame: &Field<f64, 2>) -> Field<f64, 2> {
    let [rows, columns] = frame.shape();
    // The second least and second greatest neighbour, so that a pair of spikes is found too.
    let mut around = Vec::with_capacity(8);
    let bounds: Vec<[f64; 2]> = (0..rows * columns)
        .map(|site| {
            let (row, column) = (site / columns, site % columns);
            around.clear();
            for down in row.saturating_sub(1)..(row + 2).min(rows) {
                for across in column.saturating_sub(1)..(column + 2).min(columns) {
                    let value = frame[[down, across]];
                    around.extend(
                        ((down, across) != (row, column) && !value.is_nan()).then_some(value),
                    );
                }
            }
            around.sort_unstable_by(f64::total_cmp);
            match around.len() {
                0 | 1 => [f64::NAN; 2],
                len @ 2..5 => [around[0], around[len - 1]],
                len => [around[1], around[len - 2]],
            }
        })
        .collect();
    let usual = quantile(bounds.iter().map(|[low, high]| high - low), 0.5);
    Field::from_fn(frame.shape(), |at| {
        let [low, high] = bounds[at[0] * columns + at[1]];
        let reach = SPIKE * (high - low).max(usual);
        let is_spike = usual > 0.0 && (frame[at] > high + reach || frame[at] < low - reach);
        if is_spike { f64::NAN } else { frame[at] }
    })
}

/// The frame without spikes, and with larger defects cut down to about the scene's own contrast.
pub(super) fn without_outliers(frame: &Field<f64, 2>) -> Field<f64, 2> {
    let frame = without_spikes(frame);
    let [low, high] = [TAIL, 1.0 - TAIL].map(|level| quantile(frame.iter().copied(), level));
    let reach = (high - low) / 2.0;
    match reach > 0.0 {
        true => frame.map(|value| value.clamp(low - reach, high + reach)),
        false => frame,
    }
}
