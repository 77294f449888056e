//! A two-dimensional array as a picture, with pixel axes and a colour bar.

use super::axis::{Axis, Scale, Span};
use super::format::number;
use super::raster::{Colours, Palette};
use super::reduce::{block_means, extent};
use super::svg::{Anchor, Figure, LEFT_MARGIN, RIGHT_MARGIN, Rect, Svg, WIDE, WIDTH};

/// The most pixels embedded along either side.
pub(super) const MAX_PIXELS: usize = 1024;
/// A thinner picture is stretched to this, to stay visible.
pub(super) const SHORTEST_SIDE: f64 = 32.0;

/// Row-major values drawn with row 0 at the top.
#[derive(Clone, Debug)]
pub struct Heatmap<'a> {
    title: String,
    rows: usize,
    columns: usize,
    values: &'a [f64],
    range: Option<(f64, f64)>,
    palette: Palette,
    width: f64,
    row_name: &'static str,
}

impl<'a> Heatmap<'a> {
    /// A heatmap in viridis over the range of its finite values.
    pub fn new(title: impl Into<String>, rows: usize, columns: usize, values: &'a [f64]) -> Self {
        Self {
            title: title.into(),
            rows,
            columns,
            values,
            range: None,
            palette: Palette::default(),
            width: WIDTH,
            row_name: "row",
        }
    }

    /// Fixes the colour scale, so that panels can share it. Ignored unless both ends are finite.
    pub fn range(mut self, lo: f64, hi: f64) -> Self {
        if lo.is_finite() && hi.is_finite() {
            self.range = Some((lo.min(hi), lo.max(hi)));
        }
        self
    }

    /// Chooses the colours. Without a range, a diverging scale is symmetric about zero.
    pub fn palette(mut self, palette: Palette) -> Self {
        self.palette = palette;
        self
    }

    /// Takes the room of two figures.
    pub fn wide(mut self) -> Self {
        self.width = WIDE;
        self
    }

    /// Labels the rows as the planes of a volume.
    pub(super) fn in_depth(mut self) -> Self {
        self.row_name = "plane";
        self
    }

    /// Draws the heatmap.
    pub fn figure(&self) -> Figure {
        let Self { rows, columns, .. } = *self;
        let count = self.values.len();
        if count == 0 || rows.checked_mul(columns) != Some(count) {
            let message = format!("Cannot draw {count} values on a {rows} × {columns} grid.");
            return Figure::message(&self.title, &message);
        }
        let data = extent(self.values.iter().copied());
        let (lo, hi) = data.unwrap_or((0.0, 1.0));
        let automatic = match self.palette {
            Palette::Diverging => (lo.min(-hi), hi.max(-lo)),
            _ => (lo, hi),
        };
        let span = Span::new(Scale::Linear, self.range.unwrap_or(automatic));
        let colours = Colours::new(self.palette, span);

        let mut svg = Svg::new(&self.title, self.width);
        let mut notes = self.draw_picture(&mut svg, &colours);
        if self.values.iter().any(|v| !v.is_nan()) {
            notes.extend(draw_bar(&mut svg, &colours, span, self.values));
        }
        if self.values.iter().any(|v| v.is_nan()) {
            draw_missing_key(&mut svg, &colours, "not measured");
        }
        if self.values.iter().all(|&v| v == lo) {
            notes.push(format!("Every value is {}.", number(lo)));
        }
        for note in &notes {
            svg.note(note);
        }
        svg.finish()
    }

    /// Returns a note for each way in which the picture departs from the data.
    fn draw_picture(&self, svg: &mut Svg, colours: &Colours) -> Vec<String> {
        let shape = [self.rows, self.columns];
        let block = shape.map(|length| length.div_ceil(MAX_PIXELS));
        let means = block_means(self.values, self.columns, block);
        let png = colours.png(&means, self.columns.div_ceil(block[1]));
        let (_, stretched) = draw_grid(svg, shape, self.row_name, &png, true);

        let mut notes = Vec::new();
        if block != [1, 1] {
            notes.push(format!(
                "Shown as means of {} × {} blocks.",
                block[0], block[1]
            ));
        }
        notes.extend(stretched);
        notes
    }
}

/// An end that values go beyond gets an arrowhead, and a note that counts them.
pub(super) fn draw_bar(
    svg: &mut Svg,
    colours: &Colours,
    span: Span,
    values: &[f64],
) -> Vec<String> {
    let bar = Rect {
        x: LEFT_MARGIN,
        y: svg.bottom + 5.0,
        width: svg.width - LEFT_MARGIN - RIGHT_MARGIN,
        height: 10.0,
    };
    let ramp: [f64; 256] = std::array::from_fn(|i| span.value((i as f64 + 0.5) / 256.0));
    svg.image(bar, &colours.png(&ramp, ramp.len()), false);
    svg.rect(bar, "none");
    Axis::horizontal(span, bar.x, bar.right()).draw_below(svg, bar, "");

    let below = values.iter().filter(|&&v| v < span.lo).count();
    let above = values.iter().filter(|&&v| v > span.hi).count();
    let ends = [
        (below, "below", span.lo, bar.x, -9.0),
        (above, "above", span.hi, bar.right(), 9.0),
    ];
    let mut notes = Vec::new();
    for (count, side, end, x, reach) in ends {
        if count == 0 {
            continue;
        }
        let arrowhead = format!("M{x} {:.1}l{reach} 5l{} 5z", bar.y, -reach);
        svg.path(&arrowhead, &format!("fill:#{:x}", colours.of(end)));
        svg.rule(&arrowhead);
        let share = number(100.0 * count as f64 / values.len() as f64);
        notes.push(format!("{share}% of values lie {side} the scale."));
    }
    notes
}

/// Draws a PNG over a grid of this shape, with its axes, as large as the figure allows. If it
/// `may_blur`, a screen with fewer pixels than the grid averages them.
///
/// Returns the frame, and a note if the picture had to be stretched.
pub(super) fn draw_grid(
    svg: &mut Svg,
    [rows, columns]: [usize; 2],
    row_name: &str,
    png: &str,
    may_blur: bool,
) -> (Rect, Option<String>) {
    let long_side = svg.width - LEFT_MARGIN - RIGHT_MARGIN;
    let pixel = long_side / rows.max(columns) as f64;
    let to_scale = [rows, columns].map(|length| length as f64 * pixel);
    let [height, width] = to_scale.map(|side| side.max(SHORTEST_SIDE));
    let indices = |length: usize| Span::new(Scale::Whole, (-0.5, length as f64 - 0.5));

    let y = svg.bottom + Axis::vertical(indices(rows), 0.0, height).headroom();
    let row_axis = Axis::vertical(indices(rows), y, y + height);
    let x = (LEFT_MARGIN + (long_side - width) / 2.0).max(row_axis.left_margin(row_name));
    let frame = Rect {
        x,
        y,
        width,
        height,
    };
    let dense = may_blur && rows as f64 > height && columns as f64 > width;
    svg.image(frame, png, dense);
    svg.rect(frame, "none");
    row_axis.draw_left(svg, frame, row_name);
    Axis::horizontal(indices(columns), x, frame.right()).draw_below(svg, frame, "column");

    let is_stretched = to_scale != [height, width];
    let note = is_stretched.then(|| format!("{rows} × {columns} pixels, not to scale."));
    (frame, note)
}

pub(super) fn draw_missing_key(svg: &mut Svg, colours: &Colours, meaning: &str) {
    let swatch = Rect {
        x: LEFT_MARGIN,
        y: svg.bottom + 5.0,
        width: 10.0,
        height: 10.0,
    };
    svg.rect(swatch, &format!("#{:x}", colours.missing));
    svg.text(swatch.x + 15.0, swatch.y + 9.0, Anchor::Start, meaning);
    svg.bottom = swatch.bottom();
}

#[cfg(test)]
mod tests {
    use base64::prelude::{BASE64_STANDARD, Engine};

    use super::*;

    fn picture(figure: &Figure) -> crate::io::Image {
        let data = figure.svg().split("base64,").nth(1).unwrap();
        let png = BASE64_STANDARD.decode(data.split('"').next().unwrap());
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, png.unwrap()).unwrap();
        crate::io::read_image(&file).unwrap()
    }

    #[test]
    fn pixels_are_row_major_and_exceptions_are_named() {
        let values = [0.0, 51.0, 300.0, f64::NAN, 255.0, 102.0];
        let heatmap = Heatmap::new("", 2, 3, &values).palette(Palette::Grey);
        let figure = heatmap.range(0.0, 255.0).figure();
        let picture = picture(&figure);
        assert_eq!((picture.columns(), picture.rows()), (3, 2));
        assert_eq!(picture.plane(0, 0), [0.0, 51.0, 255.0, 230.0, 255.0, 102.0]);
        let svg = figure.svg();
        assert!(svg.contains("not measured") && svg.contains("16.7% of values lie above"));
        assert!(!svg.contains("below") && !svg.contains("blocks"));
    }

    #[test]
    fn large_pictures_are_reduced_and_say_so() {
        let figure = Heatmap::new("", 2, 2050, &[1.0; 4100]).figure();
        assert_eq!(
            (picture(&figure).columns(), picture(&figure).rows()),
            (684, 2)
        );
        assert!(figure.svg().contains("means of 1 × 3 blocks"));
    }

    #[test]
    fn degenerate_data_are_explained() {
        let says = |rows, values: &[f64], words| {
            let heatmap = Heatmap::new("", rows, 2, values).range(f64::NAN, 0.0);
            heatmap.figure().svg().contains(words)
        };
        assert!(says(1, &[4.0, 4.0], "Every value is 4.00"));
        assert!(says(1, &[f64::NAN; 2], "not measured"));
        assert!(says(1, &[f64::NEG_INFINITY, 0.0], "below the scale"));
        assert!(says(0, &[], "Cannot draw"));
        assert!(says(usize::MAX, &[1.0], "Cannot draw"));
    }
}
