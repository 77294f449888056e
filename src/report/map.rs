//! A field in its own coordinates, with the data on it.

use super::Plot;
use super::axis::{Axis, Scale, Span};
use super::format::number;
use super::heatmap::{MAX_PIXELS, SHORTEST_SIDE, draw_bar, draw_missing_key};
use super::raster::{Colours, Palette};
use super::reduce::{DRAWN_IN_FULL, block_means};
use super::svg::{Figure, LEFT_MARGIN, RIGHT_MARGIN, Rect, Svg, WIDE, WIDTH};
use crate::model::spatial::{Cloud, Point};
use crate::problems::Domain;

/// More data would hide the field.
const MAX_ON_A_SMALL_MAP: usize = 200;

/// How the data appear on a map.
#[derive(Clone, Copy, PartialEq)]
pub enum Marks {
    /// In the map's own colours.
    Values,
    Places,
}

/// A map of one value for each site.
pub struct Map<'a> {
    pub title: String,
    pub domain: &'a Domain,
    pub values: &'a [f64],
    pub range: (f64, f64),
    pub marks: Marks,
    pub is_wide: bool,
}

/// Where the first two coordinates fall on a figure.
struct Frame {
    rect: Rect,
    x: Axis,
    y: Axis,
}

impl Map<'_> {
    /// A line for one coordinate. Of three, it shows a grid's middle layer, or scattered sites from above.
    pub fn figure(&self) -> Figure {
        let sites = &self.domain.sites;
        let measured = self
            .domain
            .points
            .iter()
            .flat_map(|points| points.measured());
        let mut data: Vec<(Point, f64)> =
            measured.map(|(place, value, _)| (place, value)).collect();
        if sites.axes() == 1 {
            return self.line(&data);
        }
        let span = Span::new(Scale::Linear, self.range);
        let colours = Colours::new(Palette::Viridis, span);
        let mut svg = Svg::new(&self.title, if self.is_wide { WIDE } else { WIDTH });
        let mut notes = Vec::new();
        let [mut low, mut high] = sites.bounds();
        let margins = match sites.spacing() {
            Some(spacing) => [spacing[0] / 2.0, spacing[1] / 2.0],
            None => {
                [low, high] = Cloud::bounds(data.iter().map(|datum| datum.0).chain([low, high]));
                [0.03 * (high[0] - low[0]).max(high[1] - low[1]); 2]
            }
        };
        let spans = [0, 1].map(|axis| {
            Span::new(
                Scale::Linear,
                (low[axis] - margins[axis], high[axis] + margins[axis]),
            )
        });
        let frame = Frame::new(&svg, spans, &mut notes);
        if let Some(spacing) = sites.spacing() {
            let layers = sites.shape().get(2).copied().unwrap_or(1);
            self.draw_layer(&mut svg, frame.rect, &colours, layers);
            if let Some(step) = spacing.get(2) {
                let height = low[2] + (layers / 2) as f64 * step;
                data.retain(|(place, _)| (place[2] - height).abs() <= step / 2.0);
                notes.push(format!(
                    "The layer at {} = {}, with its data.",
                    self.domain.names[2],
                    number(height)
                ));
            }
        } else {
            self.draw_scattered(&mut svg, &frame, spans, &colours);
            notes.extend((sites.axes() == 3).then(|| "All sites are seen from above.".into()));
        }
        data.retain(|(place, _)| {
            (0..2).all(|axis| (spans[axis].lo..=spans[axis].hi).contains(&place[axis]))
        });
        if self.is_wide || data.len() <= MAX_ON_A_SMALL_MAP {
            notes.extend(self.draw_data(&mut svg, &frame, &colours, &data));
        }
        svg.rect(frame.rect, "none");
        frame
            .y
            .draw_left(&mut svg, frame.rect, &self.domain.names[1]);
        frame
            .x
            .draw_below(&mut svg, frame.rect, &self.domain.names[0]);
        notes.extend(draw_bar(&mut svg, &colours, span, self.values));
        if self.values.iter().any(|value| value.is_nan()) {
            draw_missing_key(&mut svg, &colours, "outside the mesh");
        }
        for note in &notes {
            svg.note(note);
        }
        svg.finish()
    }

    fn line(&self, data: &[(Point, f64)]) -> Figure {
        let mut field: Vec<(f64, f64)> = self
            .domain
            .sites
            .coordinates()
            .into_iter()
            .zip(self.values.iter().copied())
            .collect();
        field.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (xs, ys): (Vec<f64>, Vec<f64>) = field.into_iter().unzip();
        let quantity = self.domain.quantity.as_deref().unwrap_or("value");
        let mut plot = Plot::new(&self.title, &self.domain.names[0], quantity).line("", &xs, &ys);
        if self.marks == Marks::Values && !data.is_empty() {
            let (xs, ys): (Vec<f64>, Vec<f64>) =
                data.iter().map(|(place, value)| (place[0], *value)).unzip();
            plot = plot.points("data", &xs, &ys);
        }
        plot = plot.include_y(self.range.0, self.range.1);
        if self.is_wide { plot.wide() } else { plot }.figure()
    }

    fn draw_layer(&self, svg: &mut Svg, rect: Rect, colours: &Colours, layers: usize) {
        let [columns, rows] = [0, 1].map(|axis| self.domain.sites.shape()[axis]);
        let at = |pixel: usize| {
            (pixel % columns * rows + rows - 1 - pixel / columns) * layers + layers / 2
        };
        let picture: Vec<f64> = (0..rows * columns)
            .map(|pixel| self.values[at(pixel)])
            .collect();
        let block = [rows, columns].map(|side| side.div_ceil(MAX_PIXELS));
        let png = colours.png(
            &block_means(&picture, columns, block),
            columns.div_ceil(block[1]),
        );
        svg.image(rect, &png, rows as f64 > rect.height);
    }

    /// A dot for each site, or for many, their mean in each pixel.
    fn draw_scattered(&self, svg: &mut Svg, frame: &Frame, spans: [Span; 2], colours: &Colours) {
        let sites = self.domain.sites.iter().zip(self.values);
        let spacing = (frame.rect.width * frame.rect.height / self.values.len() as f64).sqrt();
        if self.values.len() <= 2 * DRAWN_IN_FULL {
            for (place, &value) in sites {
                let radius = (0.45 * spacing).clamp(1.0, svg.width / 85.0);
                frame.dot(
                    svg,
                    place,
                    radius,
                    &format!("fill:#{:x}", colours.of(value)),
                );
            }
            return;
        }
        let [columns, rows] = [frame.rect.width, frame.rect.height]
            .map(|side| (side / (2.0 * spacing).max(1.0)).ceil() as usize);
        let mut sums = vec![[0.0; 2]; rows * columns];
        for (place, value) in sites.filter(|site| !site.1.is_nan()) {
            let pixel = |axis: usize, side: usize| {
                ((spans[axis].fraction(place[axis]) * side as f64) as usize).min(side - 1)
            };
            let [sum, count] = &mut sums[(rows - 1 - pixel(1, rows)) * columns + pixel(0, columns)];
            *sum += value;
            *count += 1.0;
        }
        let means: Vec<f64> = sums.iter().map(|[sum, count]| sum / count).collect();
        svg.image(frame.rect, &colours.png(&means, columns), false);
    }

    /// Returns a note that says what the marks are.
    fn draw_data(
        &self,
        svg: &mut Svg,
        frame: &Frame,
        colours: &Colours,
        data: &[(Point, f64)],
    ) -> Option<String> {
        let stride = data.len().div_ceil(DRAWN_IN_FULL / 2).max(1);
        let spacing =
            (frame.rect.width * frame.rect.height * stride as f64 / data.len() as f64).sqrt();
        let radius = (0.13 * spacing).clamp(1.3, 4.0);
        for &(place, value) in data.iter().step_by(stride) {
            match self.marks {
                Marks::Values => frame.dot(
                    svg,
                    place,
                    radius,
                    &format!("fill:#{:x};stroke:#fff;stroke-width:.6", colours.of(value)),
                ),
                Marks::Places => frame.dot(
                    svg,
                    place,
                    0.5 * radius,
                    "fill:#fff;stroke:#000;stroke-width:.4",
                ),
            }
        }
        let which = if stride > 1 {
            format!("one datum in {stride}")
        } else {
            "the data".into()
        };
        (self.is_wide && !data.is_empty()).then(|| format!("Circles mark {which}."))
    }
}

impl Frame {
    /// As large as the figure allows, with both coordinates to one scale.
    fn new(svg: &Svg, spans: [Span; 2], notes: &mut Vec<String>) -> Self {
        let extents = spans.map(|span| span.hi - span.lo);
        let trial = Axis::vertical(spans[1], 0.0, svg.width);
        let left = trial.left_margin("y").max(LEFT_MARGIN);
        let room = svg.width - left - RIGHT_MARGIN;
        let to_scale = extents.map(|extent| room * extent / extents[0].max(extents[1]));
        let [width, height] = to_scale.map(|side| side.max(2.0 * SHORTEST_SIDE));
        notes
            .extend((to_scale != [width, height]).then(|| "The axes are not to one scale.".into()));
        let (x, y) = (left + (room - width) / 2.0, svg.bottom + trial.headroom());
        Self {
            rect: Rect {
                x,
                y,
                width,
                height,
            },
            x: Axis::horizontal(spans[0], x, x + width),
            y: Axis::vertical(spans[1], y + height, y),
        }
    }

    fn dot(&self, svg: &mut Svg, place: Point, radius: f64, style: &str) {
        let (x, y) = (self.x.place(place[0]), self.y.place(place[1]) - radius);
        svg.path(
            &format!("M{x:.1} {y:.1}a{radius:.1} {radius:.1} 0 1 0 .01 0z"),
            style,
        );
    }
}
