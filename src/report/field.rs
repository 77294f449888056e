//! The natural picture of a field with any number of axes.

use super::{Figure, Heatmap, Palette, Plot};

/// A line for one axis, a heatmap for two, and for more the central slice across the last two.
///
/// Axes of length 1 do not count. A line's y axis covers `range` as well as the values.
pub fn field_figure(
    title: impl Into<String>,
    shape: &[usize],
    values: &[f64],
    range: Option<(f64, f64)>,
    palette: Palette,
) -> Figure {
    let mut title = title.into();
    let size = shape.iter().try_fold(1, |size, &n| n.checked_mul(size));
    if values.is_empty() || size != Some(values.len()) {
        let message = format!("Cannot draw {} values in shape {shape:?}.", values.len());
        return Figure::message(&title, &message);
    }
    // Both kinds of figure ignore a range that is not finite.
    let (lo, hi) = range.unwrap_or((f64::NAN, f64::NAN));
    let long_axes: Vec<usize> = (0..shape.len()).filter(|&axis| shape[axis] > 1).collect();
    let [ref sliced @ .., row_axis, column_axis] = long_axes[..] else {
        let indices: Vec<f64> = (0..values.len()).map(|index| index as f64).collect();
        let plot = Plot::new(title, "index", "value").line("", &indices, values);
        return plot.include_y(lo, hi).figure();
    };
    if !sliced.is_empty() {
        let index = |axis: usize| match axis == row_axis || axis == column_axis {
            true => ":".to_owned(),
            false => (shape[axis] / 2).to_string(),
        };
        let indices: Vec<String> = (0..shape.len()).map(index).collect();
        // No-break spaces keep the slice's name on one line.
        title += &format!(", slice\u{a0}[{}]", indices.join(",\u{a0}"));
    }
    let rows = shape[row_axis];
    let columns = shape[column_axis];
    let slice = (sliced.iter()).fold(0, |slice, &axis| slice * shape[axis] + shape[axis] / 2);
    let values = &values[slice * rows * columns..][..rows * columns];
    let heatmap = Heatmap::new(title, rows, columns, values);
    heatmap.range(lo, hi).palette(palette).figure()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn svg(shape: &[usize], values: &[f64]) -> String {
        let figure = field_figure("x", shape, values, None, Palette::Viridis);
        figure.svg().to_owned()
    }

    #[test]
    fn axes_of_length_one_are_dropped() {
        let values = [1.0, 2.0, 3.0, 4.0];
        assert_eq!(svg(&[1, 4, 1], &values), svg(&[4], &values));
        assert_eq!(svg(&[2, 1, 2], &values), svg(&[2, 2], &values));
        assert!(!svg(&[4], &values).contains("<image"));
        assert!(svg(&[], &[1.0]).contains("index"));
        assert!(svg(&[3, 3], &values).contains("Cannot draw"));
    }

    #[test]
    fn the_central_slice_is_shown_and_named() {
        let values: Vec<f64> = (0..72).map(f64::from).collect();
        let title = "x, slice\u{a0}[1,\u{a0}0,\u{a0}2,\u{a0}:,\u{a0}:]";
        let expected = Heatmap::new(title, 2, 3, &values[36..42]).figure();
        assert_eq!(svg(&[3, 1, 4, 2, 3], &values), expected.svg());
    }
}
