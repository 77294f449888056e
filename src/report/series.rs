//! The marks of a plot: lines, points, bands and histograms.

use super::axis::{Scale, Span};
use super::reduce::{DRAWN_IN_FULL, Sample, envelope, extent, extremes, runs, scatter};
use super::svg::Svg;

/// The Okabe–Ito colours, without the yellow that vanishes on white.
const COLOURS: [&str; 7] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000",
];
/// Tells lines apart once the colours repeat.
const DASHES: [&str; 3] = ["none", "5 3.5", "0.5 3"];
/// More bins than this would each be under four pixels wide.
const MAX_BINS: usize = 60;

/// In drawing order, so that areas never hide lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Floor,
    Histogram,
    Band,
    Line,
    Points,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub label: String,
    pub mark: Mark,
    /// Which colour and dash pattern to use.
    pub pen: usize,
    pub samples: Vec<Sample>,
}

impl Mark {
    /// Draws samples that are already placed in pixels.
    pub fn draw(self, svg: &mut Svg, pen: usize, samples: &[Sample]) {
        let colour = if self == Self::Floor {
            "#999999"
        } else {
            COLOURS[pen % COLOURS.len()]
        };
        let dashes = DASHES[pen / COLOURS.len() % DASHES.len()];
        let stroke = format!("stroke:{colour};stroke-linecap:round;stroke-linejoin:round");
        // Many marks need a finer pen.
        let weight = if samples.len() > DRAWN_IN_FULL / 8 {
            0.65
        } else {
            1.0
        };
        match self {
            Self::Line => {
                let runs = runs(samples, extremes);
                let path: String = runs.iter().map(|run| polyline(lows(run))).collect();
                let width = 1.5 * weight;
                let style = format!("{stroke};stroke-width:{width:.1};stroke-dasharray:{dashes}");
                svg.path(&path, &style);
                // A value between two gaps would otherwise be invisible.
                let lone = runs.iter().filter(|run| run.len() == 1).flatten();
                svg.path(&dots(lone), &format!("{stroke};stroke-width:3"));
            }
            Self::Points => {
                let style = format!("{stroke};stroke-width:{:.1}", 5.0 * weight);
                svg.path(&dots(&scatter(samples)), &style);
            }
            Self::Floor | Self::Band | Self::Histogram => {
                let outline = |run: &Vec<Sample>| {
                    let highs = run.iter().rev().map(|sample| (sample.x, sample.high));
                    polyline(lows(run).chain(highs)) + "z"
                };
                let path: String = runs(samples, envelope).iter().map(outline).collect();
                let edge = if self == Self::Histogram { 1.0 } else { 0.25 };
                let style =
                    format!("fill:{colour};fill-opacity:.25;{stroke};stroke-opacity:{edge}");
                svg.path(&path, &style);
            }
        }
    }

    /// Draws the legend's specimen of this mark, 18 pixels wide from `x` and centred on `y`.
    pub fn draw_key(self, svg: &mut Svg, pen: usize, x: f64, y: f64) {
        let (offsets, reach): (&[f64], f64) = match self {
            Self::Points => (&[9.0], 0.0),
            Self::Line => (&[0.0, 18.0], 0.0),
            Self::Floor | Self::Band | Self::Histogram => (&[0.0, 18.0], 4.5),
        };
        let sample = |offset: &f64| Sample {
            x: x + offset,
            low: y + reach,
            high: y - reach,
        };
        self.draw(svg, pen, &offsets.iter().map(sample).collect::<Vec<_>>());
    }
}

fn lows(run: &[Sample]) -> impl Iterator<Item = (f64, f64)> {
    run.iter().map(|sample| (sample.x, sample.low))
}

fn polyline(points: impl Iterator<Item = (f64, f64)>) -> String {
    let mut path = String::new();
    for (x, y) in points {
        let command = if path.is_empty() { 'M' } else { 'L' };
        path += &format!("{command}{x:.1} {y:.1}");
    }
    path
}

/// Tiny strokes, which round caps turn into discs. Converters to PDF drop a lone stroke of no
/// length.
fn dots<'a>(samples: impl IntoIterator<Item = &'a Sample>) -> String {
    let dot = |sample: &Sample| format!("M{:.1} {:.1}h.01", sample.x, sample.low);
    samples.into_iter().map(dot).collect()
}

/// A histogram of unit area, as a band from zero with two samples a bin. Bins are even on `scale`.
pub fn density_steps(values: impl Iterator<Item = f64>, scale: Scale) -> Vec<Sample> {
    let values: Vec<f64> = values.filter(|&v| scale.forward(v).is_finite()).collect();
    let Some(range) = extent(values.iter().copied()) else {
        return Vec::new();
    };
    let span = Span::new(scale, range);
    let total = values.len() as f64;
    // Rice's rule, made odd so that constant data sit in the middle of a bin.
    let bins = ((2.0 * total.cbrt()) as usize).min(MAX_BINS) | 1;
    let mut counts = vec![0.0; bins];
    for value in values {
        counts[((span.fraction(value) * bins as f64) as usize).min(bins - 1)] += 1.0;
    }
    let mut steps = Vec::new();
    for (bin, count) in counts.into_iter().enumerate() {
        let left = span.value(bin as f64 / bins as f64);
        let right = span.value((bin + 1) as f64 / bins as f64);
        let high = count / total / (right - left);
        steps.extend([left, right].map(|x| Sample { x, low: 0.0, high }));
    }
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn histograms_have_unit_area() {
        let spread: Vec<f64> = (1..500).map(|i| f64::from(i * i)).collect();
        for values in [&spread[..], &[3.0, 3.0, f64::NAN]] {
            for scale in [Scale::Linear, Scale::Log] {
                let steps = density_steps(values.iter().copied(), scale);
                let area: f64 = steps.chunks(2).map(|s| (s[1].x - s[0].x) * s[0].high).sum();
                assert!((area - 1.0).abs() < 1e-12);
            }
        }
    }
}
