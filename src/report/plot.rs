//! Series on a pair of axes, with the legend underneath, where it can cover nothing.

use super::axis::{Axis, Scale, Span};
use super::reduce::{Sample, extent};
use super::series::{Mark, Series, density_steps};
use super::svg::{Anchor, FONT_SIZE, Figure, LINE_HEIGHT, RIGHT_MARGIN, Rect, Svg, WIDE, WIDTH};
use super::text::{width, wrap};

const FRAME_HEIGHT: f64 = 180.0;
/// From the start of a legend entry to its text.
const KEY_WIDTH: f64 = 23.0;

/// A plot whose axes fit its data.
///
/// Series with the same label share a colour and a legend entry; an empty label has no entry,
/// and nor has a series with nothing to draw.
/// Slices of unequal length are cut to the shortest.
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    x_label: String,
    y_label: String,
    x_scale: Scale,
    y_scale: Scale,
    y_included: Vec<f64>,
    width: f64,
    series: Vec<Series>,
}

impl Plot {
    /// An empty plot with linear axes.
    pub fn new(
        title: impl Into<String>,
        x_label: impl Into<String>,
        y_label: impl Into<String>,
    ) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            x_scale: Scale::Linear,
            y_scale: Scale::Linear,
            y_included: Vec::new(),
            width: WIDTH,
            series: Vec::new(),
        }
    }

    /// Adds a line, broken where a value is not finite.
    pub fn line(self, label: impl Into<String>, xs: &[f64], ys: &[f64]) -> Self {
        self.with(label.into(), Mark::Line, [xs, ys, ys])
    }

    /// Adds a dot for each point.
    pub fn points(self, label: impl Into<String>, xs: &[f64], ys: &[f64]) -> Self {
        self.with(label.into(), Mark::Points, [xs, ys, ys])
    }

    /// Adds a shaded band.
    pub fn band(self, label: impl Into<String>, xs: &[f64], lows: &[f64], highs: &[f64]) -> Self {
        self.with(label.into(), Mark::Band, [xs, lows, highs])
    }

    /// On a logarithmic y axis, shades everything below a level in grey.
    pub fn floor(self, label: impl Into<String>, xs: [f64; 2], level: f64) -> Self {
        self.with(label.into(), Mark::Floor, [&xs, &[0.0; 2], &[level; 2]])
    }

    /// Adds a histogram of unit area, so that a density can be drawn over it.
    pub fn histogram(self, label: impl Into<String>, values: &[f64]) -> Self {
        self.with(label.into(), Mark::Histogram, [values; 3])
    }

    /// Makes the x axis logarithmic.
    pub fn log_x(mut self) -> Self {
        self.x_scale = Scale::Log;
        self
    }

    /// Makes the y axis logarithmic.
    pub fn log_y(mut self) -> Self {
        self.y_scale = Scale::Log;
        self
    }

    /// Extends the y axis to cover this range as well as the data.
    pub fn include_y(mut self, lo: f64, hi: f64) -> Self {
        self.y_included.extend([lo, hi]);
        self
    }

    /// Takes the room of two figures.
    pub fn wide(mut self) -> Self {
        self.width = WIDE;
        self
    }

    fn with(mut self, label: String, mark: Mark, [xs, lows, highs]: [&[f64]; 3]) -> Self {
        let has_label = |series: &&Series| !label.is_empty() && series.label == label;
        let pen = match self.series.iter().find(has_label) {
            Some(series) => series.pen,
            None => self.series.iter().map(|s| s.pen + 1).max().unwrap_or(0),
        };
        let triples = xs.iter().zip(lows).zip(highs);
        let samples = triples.map(|((&x, &low), &high)| Sample { x, low, high });
        self.series.push(Series {
            label,
            mark,
            pen,
            samples: samples.collect(),
        });
        self
    }

    /// Draws the plot.
    pub fn figure(mut self) -> Figure {
        let hidden = self.prepare();
        let mut svg = Svg::new(&self.title, self.width);
        match self.spans() {
            Some(spans) => self.draw(&mut svg, spans),
            None => svg.note("No values to draw."),
        }
        if hidden > 0 {
            svg.note(&format!(
                "Infinite or off the log scale: {hidden} not shown."
            ));
        }
        svg.finish()
    }

    /// Bins histograms and turns samples that have no place into gaps.
    /// Returns how many of those were not NaN already.
    fn prepare(&mut self) -> usize {
        let mut hidden = 0;
        for Series { mark, samples, .. } in &mut self.series {
            for Sample { x, low, high } in samples.iter_mut() {
                let missing = x.is_nan() || low.is_nan() || high.is_nan();
                let placed = self.x_scale.forward(*x).is_finite()
                    && (*mark == Mark::Histogram || self.y_scale.forward(*high).is_finite());
                hidden += usize::from(!missing && !placed);
                if missing || !placed {
                    [*x, *low, *high] = [f64::NAN; 3];
                } else if self.y_scale == Scale::Log {
                    // A band that reaches below zero runs to the bottom of the frame.
                    *low = low.max(0.0);
                }
            }
            if *mark == Mark::Histogram {
                *samples = density_steps(samples.iter().map(|s| s.x), self.x_scale);
            }
        }
        hidden
    }

    fn spans(&self) -> Option<[Span; 2]> {
        let samples = || self.series.iter().flat_map(|series| &series.samples);
        let xs = samples().map(|sample| sample.x);
        let ys = samples().flat_map(|sample| [sample.low, sample.high]);
        let ys = ys.chain(self.y_included.iter().copied());
        let y_range = extent(ys.filter(|&y| self.y_scale.forward(y).is_finite()))?;
        let is_whole = xs.clone().all(|x| x.is_nan() || x.fract() == 0.0);
        let x_scale = match self.x_scale {
            Scale::Linear if is_whole => Scale::Whole,
            scale => scale,
        };
        let mut y_span = Span::new(self.y_scale, y_range).padded();
        if y_range.0 == 0.0 && self.series.iter().any(|s| s.mark == Mark::Histogram) {
            y_span.lo = 0.0; // Bars stand on the axis.
        }
        Some([Span::new(x_scale, extent(xs)?).padded(), y_span])
    }

    fn draw(&self, svg: &mut Svg, [x_span, y_span]: [Span; 2]) {
        let top = svg.bottom + Axis::vertical(y_span, FRAME_HEIGHT, 0.0).headroom();
        let y_axis = Axis::vertical(y_span, top + FRAME_HEIGHT, top);
        let left = y_axis.left_margin(&self.y_label);
        let frame = Rect {
            x: left,
            y: top,
            width: self.width - left - RIGHT_MARGIN,
            height: FRAME_HEIGHT,
        };
        let x_axis = Axis::horizontal(x_span, left, frame.right());
        let place = |sample: &Sample| Sample {
            x: x_axis.place(sample.x),
            low: y_axis.place(sample.low),
            high: y_axis.place(sample.high),
        };
        let mut layers: Vec<&Series> = self.series.iter().collect();
        layers.sort_by_key(|series| series.mark);
        for series in layers {
            let placed: Vec<Sample> = series.samples.iter().map(place).collect();
            series.mark.draw(svg, series.pen, &placed);
        }
        svg.rect(frame, "none");
        y_axis.draw_left(svg, frame, &self.y_label);
        x_axis.draw_below(svg, frame, &self.x_label);
        self.draw_legend(svg, left);
    }

    /// Entries flow like words.
    fn draw_legend(&self, svg: &mut Svg, left: f64) {
        let mut entries: Vec<&Series> = self.series.iter().collect();
        entries.retain(|series| {
            let is_drawn = series.samples.iter().any(|sample| !sample.x.is_nan());
            is_drawn && !series.label.trim().is_empty()
        });
        entries.sort_by_key(|series| (series.pen, series.mark));
        // Starting beyond the right edge makes the first entry open a line.
        let mut x = f64::INFINITY;
        for entry in entries.chunk_by(|a, b| a.pen == b.pen) {
            let label = &entry[0].label;
            let length = KEY_WIDTH + width(label, FONT_SIZE);
            if x + length > self.width {
                x = left;
                svg.bottom += LINE_HEIGHT + 1.0;
            }
            for series in entry {
                series.mark.draw_key(svg, series.pen, x, svg.bottom - 4.0);
            }
            let lines = wrap(label, FONT_SIZE, self.width - left - KEY_WIDTH, 2);
            for (index, line) in lines.iter().enumerate() {
                svg.bottom += index as f64 * LINE_HEIGHT;
                svg.text(x + KEY_WIDTH, svg.bottom, Anchor::Start, line);
            }
            x += length + 10.0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plot() -> Plot {
        Plot::new("title", "x", "y")
    }

    #[test]
    fn any_values_give_finite_coordinates() {
        let tame = [0.0, -1.0, 1.0, 1.0 + 2e-13, 5e-324, 1e-300];
        let values = [&tame[..], &[f64::MIN, f64::MAX, f64::INFINITY, f64::NAN]].concat();
        for pair in values
            .iter()
            .flat_map(|&a| values.iter().map(move |&b| [a, b]))
        {
            let lines = plot().line("a", &pair, &pair).points("b", &pair, &[1.0]);
            let areas = plot().histogram("c", &pair).band("d", &tame, &pair, &tame);
            let logs = [&lines, &areas].map(|plot| plot.clone().log_x().log_y());
            for figure in logs.into_iter().chain([lines, areas]).map(Plot::figure) {
                let svg = figure.svg();
                assert!(!svg.contains("NaN") && !svg.contains("inf"), "{pair:?}");
            }
        }
    }

    #[test]
    fn what_cannot_be_drawn_is_named() {
        let logs = plot().line("", &[1.0; 4], &[0.0, -1.0, f64::NAN, 1.0]);
        assert!(logs.log_y().figure().svg().contains("2 not shown"));
        assert!(plot().figure().svg().contains("No values"));
    }

    #[test]
    fn series_with_one_label_share_an_entry() {
        let xs = [1.0, 2.0];
        let both = plot().band("mean", &xs, &xs, &xs).line("mean", &xs, &xs);
        let figure = both.line("absent", &xs, &[f64::NAN; 2]).figure();
        assert_eq!(figure.svg().matches(">mean<").count(), 1);
        assert!(!figure.svg().contains("absent"));
    }

    #[test]
    fn a_million_points_make_a_small_file() {
        let xs: Vec<f64> = (0..1_000_000).map(f64::from).collect();
        let ys: Vec<f64> = xs.iter().map(|x| (x * x).sin()).collect();
        let size = |plot: Plot| plot.figure().svg().len();
        assert!(size(plot().line("", &xs, &ys)) < 20_000);
        assert!(size(plot().line("", &ys, &xs)) < 120_000);
        assert!(size(plot().points("", &xs, &ys)) < 150_000);
    }
}
