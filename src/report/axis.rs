//! An axis: where a value falls, which ticks fit, and how they are drawn.

use super::svg::{Anchor, FONT_SIZE, LEFT_MARGIN, LINE_HEIGHT, Rect, Svg};
use super::text::{width, wrap};
use super::ticks::{self, Ticks};

/// A range narrower than this share of its ends, some 500 rounding errors, counts as one value.
const MIN_RELATIVE_WIDTH: f64 = 1e-13;
/// Steps between ticks in a range narrower than this would underflow.
const MIN_WIDTH: f64 = 1e-300;
/// The least value on a logarithmic axis. A tenth of it is still a normal `f64`.
const MIN_LOG_VALUE: f64 = 1e-306;
/// The margin on each side of the data, as a share of their range.
const PADDING: f64 = 0.04;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Linear,
    /// Linear, with ticks at whole numbers only.
    Whole,
    Log,
}

impl Scale {
    /// Into coordinates in which the axis is even. Not finite for a value that has no place.
    pub fn forward(self, value: f64) -> f64 {
        match self {
            Self::Log => value.log10(),
            _ => value,
        }
    }

    pub fn inverse(self, coordinate: f64) -> f64 {
        match self {
            Self::Log => 10f64.powf(coordinate).clamp(MIN_LOG_VALUE / 10.0, f64::MAX),
            _ => coordinate.clamp(f64::MIN, f64::MAX),
        }
    }
}

/// An interval on a scale, always finite and wide enough to divide.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub scale: Scale,
    pub lo: f64,
    pub hi: f64,
}

impl Span {
    /// Opens up a range whose ends are equal, or differ only by rounding. They must be finite.
    pub fn new(scale: Scale, (mut lo, mut hi): (f64, f64)) -> Self {
        if scale == Scale::Log {
            lo = lo.max(MIN_LOG_VALUE);
            hi = hi.max(MIN_LOG_VALUE);
        }
        let size = lo.abs().max(hi.abs());
        let (lo, hi) = if hi - lo > (MIN_RELATIVE_WIDTH * size).max(MIN_WIDTH) {
            (lo, hi)
        } else if scale == Scale::Log {
            (lo / 2.0, hi * 2.0)
        } else if size / 10.0 < MIN_WIDTH {
            (-1.0, 1.0)
        } else {
            (lo - size / 10.0, hi + size / 10.0)
        };
        Self {
            scale,
            lo: lo.max(f64::MIN),
            hi: hi.min(f64::MAX),
        }
    }

    /// 0 at `lo` and 1 at `hi`. The halves keep the widest ranges from overflowing.
    pub fn fraction(self, value: f64) -> f64 {
        let [lo, hi, value] = [self.lo, self.hi, value].map(|v| self.scale.forward(v) / 2.0);
        (value - lo) / (hi - lo)
    }

    /// The inverse of `fraction`.
    pub fn value(self, fraction: f64) -> f64 {
        let [lo, hi] = [self.lo, self.hi].map(|v| self.scale.forward(v) / 2.0);
        self.scale.inverse(2.0 * (lo + fraction * (hi - lo)))
    }

    /// Leaves a margin, so that data do not touch the frame.
    pub fn padded(self) -> Self {
        let lo = self.value(-PADDING).min(self.lo);
        let hi = self.value(1.0 + PADDING).max(self.hi);
        Self::new(self.scale, (lo, hi))
    }
}

/// A span laid between two pixel positions, with the densest round ticks that do not collide.
pub struct Axis {
    span: Span,
    start: f64,
    end: f64,
    ticks: Ticks,
}

impl Axis {
    pub fn horizontal(span: Span, start: f64, end: f64) -> Self {
        let room = |label: &str| (width(label, FONT_SIZE) + 10.0).max(30.0);
        Self::new(span, start, end, room)
    }

    pub fn vertical(span: Span, start: f64, end: f64) -> Self {
        Self::new(span, start, end, |_| 24.0)
    }

    /// `room` is the length of axis that a label needs.
    fn new(span: Span, start: f64, end: f64, room: impl Fn(&str) -> f64) -> Self {
        let mut axis = Self {
            span,
            start,
            end,
            ticks: Ticks::default(),
        };
        let fits = |ticks: &Ticks| {
            ticks.marks.windows(2).all(|pair| {
                let distance = (axis.place(pair[1].0) - axis.place(pair[0].0)).abs();
                distance >= (room(&pair[0].1) + room(&pair[1].1)) / 2.0
            })
        };
        let candidates = match span.scale {
            Scale::Log => ticks::logarithmic(span.lo, span.hi),
            scale => ticks::linear(span.lo, span.hi, scale == Scale::Whole),
        };
        // The first set that fits and has two ticks wins, since one tick gives no scale. If there
        // is none, the two ends of a crowded set are the next best.
        let ends = candidates.iter().rev().map(Ticks::ends);
        let usable = candidates.iter().cloned().chain(ends).filter(fits);
        let best = usable.min_by_key(|ticks| 2_usize.saturating_sub(ticks.marks.len()));
        axis.ticks = best.unwrap_or_default();
        axis
    }

    /// The pixel position of a value, held within the axis. NaN stays NaN.
    pub fn place(&self, value: f64) -> f64 {
        self.start + self.span.fraction(value).clamp(0.0, 1.0) * (self.end - self.start)
    }

    fn minor_places(&self) -> Vec<f64> {
        let Span { scale, lo, hi } = self.span;
        match scale {
            Scale::Log => ticks::minor(lo, hi).map(|v| self.place(v)).collect(),
            _ => Vec::new(),
        }
    }

    /// Draws the ticks and `label` under `frame`, and moves `svg.bottom` past them.
    pub fn draw_below(&self, svg: &mut Svg, frame: Rect, label: &str) {
        let y = frame.bottom();
        let minor = self.minor_places().into_iter();
        let mut path: String = minor.map(|x| format!("M{x:.1} {y:.1}v2")).collect();
        svg.bottom = y + 16.0;
        for (value, label) in &self.ticks.marks {
            let x = self.place(*value);
            path += &format!("M{x:.1} {y:.1}v4");
            svg.text(x, svg.bottom, Anchor::Middle, label);
        }
        svg.rule(&path);
        if !self.ticks.factor.is_empty() {
            svg.bottom += LINE_HEIGHT;
            svg.text(frame.right(), svg.bottom, Anchor::End, &self.ticks.factor);
        }
        let middle = frame.x + frame.width / 2.0;
        for line in wrap(label, FONT_SIZE, frame.width.max(100.0), 3) {
            svg.bottom += LINE_HEIGHT;
            svg.text(middle, svg.bottom, Anchor::Middle, &line);
        }
        svg.bottom += 4.0;
    }

    /// The room that `draw_left` needs.
    pub fn left_margin(&self, label: &str) -> f64 {
        let lines = self.upright_lines(label).len() as f64;
        (self.ticks_width() + 4.0 + lines * LINE_HEIGHT).max(LEFT_MARGIN)
    }

    /// The room that `draw_left` needs above the frame.
    pub fn headroom(&self) -> f64 {
        if self.ticks.factor.is_empty() {
            0.0
        } else {
            LINE_HEIGHT
        }
    }

    /// Draws the ticks and `label` left of `frame`.
    pub fn draw_left(&self, svg: &mut Svg, frame: Rect, label: &str) {
        let x = frame.x;
        let minor = self.minor_places().into_iter();
        let mut path: String = minor.map(|y| format!("M{x:.1} {y:.1}h-2")).collect();
        for (value, label) in &self.ticks.marks {
            let y = self.place(*value);
            path += &format!("M{x:.1} {y:.1}h-4");
            svg.text(x - 6.0, y + 4.0, Anchor::End, label);
        }
        svg.rule(&path);
        if !self.ticks.factor.is_empty() {
            svg.text(x, frame.y - 5.0, Anchor::Start, &self.ticks.factor);
        }
        let mut baseline = x - self.ticks_width() - 6.0;
        let middle = frame.y + frame.height / 2.0;
        for line in self.upright_lines(label).iter().rev() {
            svg.text(baseline, middle, Anchor::Upright, line);
            baseline -= LINE_HEIGHT;
        }
    }

    fn upright_lines(&self, label: &str) -> Vec<String> {
        wrap(label, FONT_SIZE, (self.end - self.start).abs(), 2)
    }

    fn ticks_width(&self) -> f64 {
        let labels = self.ticks.marks.iter().map(|(_, label)| label);
        6.0 + labels.map(|l| width(l, FONT_SIZE)).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::super::svg::RIGHT_MARGIN;
    use super::*;

    fn labels(scale: Scale, lo: f64, hi: f64) -> String {
        let ticks = Axis::horizontal(Span::new(scale, (lo, hi)), 0.0, 220.0).ticks;
        let labels: Vec<_> = ticks.marks.into_iter().map(|mark| mark.1).collect();
        format!("{} {}", labels.join(" "), ticks.factor)
            .trim()
            .into()
    }

    #[test]
    fn ticks_are_round_and_share_what_is_long() {
        let linear = |lo, hi| labels(Scale::Linear, lo, hi);
        assert_eq!(linear(-1.0, 1.0), "−1.0 −0.5 0.0 0.5 1.0");
        assert_eq!(linear(7.4501, 7.4509), "7.4502 7.4504 7.4506 7.4508");
        assert_eq!(linear(2.1e-3, 2.3e-3), "2.10 2.15 2.20 2.25 2.30 ×10⁻³");
        assert_eq!(linear(0.0, 3e12), "0.0 0.5 1.0 1.5 2.0 2.5 3.0 ×10¹²");
        assert_eq!(linear(1.0, 1.0 + 4.1e-9), "0 1 2 3 4 ×10⁻⁹ + 1");
        assert_eq!(labels(Scale::Whole, -0.5, 1.5), "0 1");
        assert_eq!(labels(Scale::Log, 0.9, 11.0), "1 2 5 10");
        assert_eq!(
            labels(Scale::Log, 1e-12, 1e-8),
            "10⁻¹² 10⁻¹¹ 10⁻¹⁰ 10⁻⁹ 10⁻⁸"
        );
    }

    #[test]
    fn ticks_neither_collide_nor_clip_at_any_magnitude() {
        let starts = (-12..=12).flat_map(|e| [1.0, 2.3, 7.4501, 9.99].map(|m| m * 10f64.powi(e)));
        for lo in starts {
            for growth in [0.0, 1e-15, 3e-13, 1e-9, 1.1e-4, 0.07, 3.5, 4.1, 30.0, 1e9] {
                let hi = lo * (1.0 + growth);
                check(Span::new(Scale::Linear, (lo, hi)));
                check(Span::new(Scale::Linear, (-hi, -lo)));
                check(Span::new(Scale::Log, (lo, hi)));
            }
        }
        for range in [(f64::MIN, f64::MAX), (f64::MAX, f64::MAX), (0.0, 5e-324)] {
            check(Span::new(Scale::Linear, range).padded());
        }
    }

    fn check(span: Span) {
        let axis = Axis::horizontal(span, 0.0, 200.0);
        assert!(axis.ticks.marks.len() >= 2, "{span:?}");
        let mut edge = -LEFT_MARGIN;
        for (value, label) in &axis.ticks.marks {
            let half = width(label, FONT_SIZE) / 2.0;
            assert!(axis.place(*value) - half > edge, "{span:?}");
            edge = axis.place(*value) + half;
        }
        assert!(edge <= 200.0 + RIGHT_MARGIN, "{span:?}");
    }
}
