//! The tested map of errors, with the findings marked on it by their numbers.
//!
//! One axis gives a plot, and two a picture. With more, the picture is the slice across the last
//! two that goes through the first finding with a place.

mod marks;
mod scale;

use std::collections::HashSet;
use std::ops::Range;

use super::axis::{Axis, Scale, Span};
use super::heatmap::draw_grid;
use super::raster::{Colours, Palette};
use super::reduce::{Sample, block_extremes};
use super::series::Mark;
use super::svg::{Anchor, Figure, LEFT_MARGIN, LINE_HEIGHT, RIGHT_MARGIN, Rect, Svg};
use crate::field::shape;
use crate::verify::{Finding, Report};
use marks::{Outline, draw_outlines};
use scale::ErrorScale;

/// The least side of a cell, in pixels. A screen could drop a smaller one, and a bad site with it.
const MIN_CELL: f64 = 1.7;
/// The cells that fit across a thin picture, once it is stretched to be visible.
const THIN_CELLS: usize = 16;
const PLOT_HEIGHT: f64 = 180.0;
/// Of a finding's scattered sites, one is outlined in each square of this many pixels.
const SITE_SPACING: f64 = 6.0;
const UNIT: &str = "standard errors";

/// A report's map in a figure of this width, unless it has no map of this shape.
pub fn error_map_figure(
    title: &str,
    shape: &[usize],
    report: &Report,
    width: f64,
) -> Option<Figure> {
    let values = &report.error_map[..];
    if values.is_empty() || values.len() != shape::len(shape) {
        return None;
    }
    let map = Map {
        shape,
        values,
        scale: ErrorScale::covering(values),
        places: (report.findings.iter())
            .map(|finding| Place::of(finding, shape))
            .collect(),
    };
    let long_axes: Vec<usize> = (0..shape.len()).filter(|&axis| shape[axis] > 1).collect();
    let mut svg = match long_axes[..] {
        [.., row_axis, column_axis] => map.picture(title, [row_axis, column_axis], width),
        _ => map.plot(title, width),
    };
    if !map.scale.is_linear() {
        svg.note("The scale is logarithmic beyond ±10.");
    }
    let unplaced = (0..map.places.len()).filter(|&index| map.places[index].is_none());
    note_findings(&mut svg, "Not in one place", unplaced);
    Some(svg.finish())
}

/// Where a local finding lies.
#[derive(Clone, Copy)]
enum Place<'a> {
    Box(&'a [Range<usize>]),
    Sites(&'a [usize]),
}

impl<'a> Place<'a> {
    fn of(finding: &'a Finding, shape: &[usize]) -> Option<Self> {
        let sites = &finding.sites;
        if !sites.is_empty() && sites.iter().all(|&site| site < shape::len(shape)) {
            return Some(Self::Sites(sites));
        }
        let region = finding.region.as_deref()?;
        let fits = |(range, &side): (&Range<usize>, &usize)| !range.is_empty() && range.end <= side;
        if region.len() != shape.len() || !region.iter().zip(shape).all(fits) {
            return None;
        }
        Some(Self::Box(region))
    }

    /// The sites, in row-major order.
    fn sites(self, shape: &[usize]) -> Vec<usize> {
        match self {
            Self::Sites(sites) => sites.to_vec(),
            Self::Box(region) => {
                let sides: Vec<usize> = region.iter().map(Range::len).collect();
                shape::map(&sides, |at| {
                    shape::index(
                        shape,
                        at.iter().zip(region).map(|(at, range)| range.start + at),
                    )
                })
            }
        }
    }
}

struct Map<'a> {
    shape: &'a [usize],
    values: &'a [f64],
    scale: ErrorScale,
    /// The place of each finding, if it has one.
    places: Vec<Option<Place<'a>>>,
}

impl Map<'_> {
    /// The errors against the number of the site.
    fn plot(&self, title: &str, width: f64) -> Svg {
        let mut svg = Svg::new(title, width);
        let frame = Rect {
            x: LEFT_MARGIN + LINE_HEIGHT,
            y: svg.bottom,
            width: width - LEFT_MARGIN - LINE_HEIGHT - RIGHT_MARGIN,
            height: PLOT_HEIGHT,
        };
        let count = self.values.len() as f64;
        let x_of = |edge: f64| frame.x + frame.width * edge / count;
        let y_of = |position: f64| frame.y + frame.height * (1.0 - position) / 2.0;
        let point = |site: usize| {
            let y = y_of(self.scale.position(self.values[site]));
            Sample {
                x: x_of(site as f64 + 0.5),
                low: y,
                high: y,
            }
        };
        let points: Vec<Sample> = (0..self.values.len()).map(point).collect();
        Mark::Points.draw(&mut svg, 0, &points);
        svg.rect(frame, "none");
        for (position, label) in self.scale.ticks() {
            let y = y_of(position);
            svg.rule(&format!("M{:.1} {y:.1}h-4", frame.x));
            svg.text(frame.x - 6.0, y + 4.0, Anchor::End, &label);
        }
        svg.text(LINE_HEIGHT, y_of(0.0), Anchor::Upright, UNIT);
        let span = Span::new(Scale::Whole, (-0.5, count - 0.5));
        Axis::horizontal(span, frame.x, frame.right()).draw_below(&mut svg, frame, "site");

        let outlines = self.outlines(|place| {
            let sites = place.sites(self.shape);
            let first = sites[0];
            if sites.iter().copied().eq(first..first + sites.len()) {
                return vec![Rect {
                    x: x_of(first as f64),
                    width: frame.width * sites.len() as f64 / count,
                    ..frame
                }];
            }
            let shown = sites
                .iter()
                .map(|&site| points[site])
                .filter(Sample::is_finite);
            thinned(shown.map(|point| Rect {
                x: point.x,
                y: point.low,
                width: 0.0,
                height: 0.0,
            }))
        });
        draw_outlines(&mut svg, frame, &outlines);
        svg
    }

    /// The errors as colours, across two axes. Any later axes have length 1.
    fn picture(&self, title: &str, axes: [usize; 2], width: f64) -> Svg {
        let [rows, columns] = axes.map(|axis| self.shape[axis]);
        let focus = self.focus();
        let through = shape::coordinates(self.shape, focus);
        let start = focus - focus % (rows * columns);
        let slice = start..start + rows * columns;
        let mut title = title.to_owned();
        if slice.len() < self.values.len() {
            let index = |(axis, at): (usize, &usize)| {
                if axes.contains(&axis) {
                    ":".to_owned()
                } else {
                    at.to_string()
                }
            };
            let indices: Vec<String> = through.iter().enumerate().map(index).collect();
            // No-break spaces keep the slice's name on one line.
            title += &format!(", slice\u{a0}[{}]", indices.join(",\u{a0}"));
        }

        let mut svg = Svg::new(&title, width);
        let colours = Colours::new(Palette::Diverging, Span::new(Scale::Linear, (-1.0, 1.0)));
        let cells = ((width - LEFT_MARGIN - RIGHT_MARGIN) / MIN_CELL) as usize;
        let block = block_shape([rows, columns], cells);
        let mut shown = block_extremes(&self.values[slice.clone()], columns, block);
        for value in &mut shown {
            *value = self.scale.position(*value);
        }
        let png = colours.png(&shown, columns.div_ceil(block[1]));
        let (frame, stretched) = draw_grid(&mut svg, [rows, columns], "row", &png, false);
        self.draw_bar(&mut svg, &colours);

        let cover = |down: &Range<usize>, across: &Range<usize>| Rect {
            x: frame.x + frame.width * across.start as f64 / columns as f64,
            y: frame.y + frame.height * down.start as f64 / rows as f64,
            width: frame.width * across.len() as f64 / columns as f64,
            height: frame.height * down.len() as f64 / rows as f64,
        };
        let outlines = self.outlines(|place| match place {
            Place::Box(region) => {
                let meets = |axis| axes.contains(&axis) || region[axis].contains(&through[axis]);
                if !(0..region.len()).all(meets) {
                    return Vec::new();
                }
                vec![cover(&region[axes[0]], &region[axes[1]])]
            }
            Place::Sites(sites) => {
                let in_slice = sites.iter().filter(|site| slice.contains(site));
                thinned(in_slice.map(|site| {
                    let row = (site - start) / columns;
                    let column = (site - start) % columns;
                    cover(&(row..row + 1), &(column..column + 1))
                }))
            }
        });
        draw_outlines(&mut svg, frame, &outlines);

        if block != [1, 1] {
            let [down, across] = block;
            svg.note(&format!(
                "Each cell shows the worst of {down} × {across} sites."
            ));
        }
        if let Some(note) = stretched {
            svg.note(&note);
        }
        if shown.iter().any(|value| value.is_nan()) {
            svg.note("Grey sites were not tested.");
        }
        let is_drawn = |index: usize| outlines.iter().any(|outline| outline.number == index + 1);
        let elsewhere = (0..self.places.len())
            .filter(|&index| self.places[index].is_some() && !is_drawn(index));
        note_findings(&mut svg, "Outside this slice", elsewhere);
        svg
    }

    /// The worst site of the first finding that has a place, or else of the whole map.
    fn focus(&self) -> usize {
        let sites = match self.places.iter().flatten().next() {
            Some(place) => place.sites(self.shape),
            None => (0..self.values.len()).collect(),
        };
        // `max` turns NaN into 0.
        let size = |&site: &usize| self.values[site].abs().max(0.0);
        let worst = sites.into_iter().max_by(|a, b| size(a).total_cmp(&size(b)));
        worst.unwrap_or(0)
    }

    /// An outline for each finding that `locate` puts somewhere in the figure.
    fn outlines(&self, locate: impl Fn(Place) -> Vec<Rect>) -> Vec<Outline> {
        let mut outlines = Vec::new();
        for (number, place) in (1..).zip(&self.places) {
            let places = place.map(&locate).unwrap_or_default();
            if !places.is_empty() {
                outlines.push(Outline { number, places });
            }
        }
        outlines
    }

    fn draw_bar(&self, svg: &mut Svg, colours: &Colours) {
        let bar = Rect {
            x: LEFT_MARGIN,
            y: svg.bottom + 5.0,
            width: svg.width - LEFT_MARGIN - RIGHT_MARGIN,
            height: 10.0,
        };
        let ramp: [f64; 256] = std::array::from_fn(|level| level as f64 / 127.5 - 1.0);
        svg.image(bar, &colours.png(&ramp, ramp.len()), false);
        svg.rect(bar, "none");
        let x_of = |position: f64| bar.x + bar.width * (1.0 + position) / 2.0;
        let baseline = bar.bottom() + 16.0;
        for (position, label) in self.scale.ticks() {
            svg.rule(&format!("M{:.1} {:.1}v4", x_of(position), bar.bottom()));
            svg.text(x_of(position), baseline, Anchor::Middle, &label);
        }
        let baseline = baseline + LINE_HEIGHT;
        svg.text(bar.x, baseline, Anchor::Start, "too small");
        svg.text(x_of(0.0), baseline, Anchor::Middle, UNIT);
        svg.text(bar.right(), baseline, Anchor::End, "too large");
        svg.bottom = baseline + 4.0;
    }
}

/// The sites to a cell, so that the longer side has at most so many cells. Cells are square, unless
/// a thin picture is stretched across.
fn block_shape(sides: [usize; 2], cells: usize) -> [usize; 2] {
    let square = sides[0].max(sides[1]).div_ceil(cells);
    sides.map(|side| square.min(side.div_ceil(THIN_CELLS)))
}

/// Drops the places that would be outlined almost on top of an earlier one.
fn thinned(places: impl Iterator<Item = Rect>) -> Vec<Rect> {
    let mut taken = HashSet::new();
    let square = |place: &Rect| [place.x, place.y].map(|at| (at / SITE_SPACING) as i32);
    places.filter(|place| taken.insert(square(place))).collect()
}

/// Names the findings that the figure does not mark, by their indices.
fn note_findings(svg: &mut Svg, reason: &str, indices: impl Iterator<Item = usize>) {
    let numbers: Vec<String> = indices.map(|index| (index + 1).to_string()).collect();
    match numbers.len() {
        0 => {}
        1 => svg.note(&format!("{reason}: finding {}.", numbers[0])),
        _ => svg.note(&format!("{reason}: findings {}.", numbers.join(", "))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::findings::tests::finding;
    use crate::report::svg::WIDE;

    fn svg(shape: &[usize], bad_site: usize, findings: Vec<Finding>) -> String {
        let mut error_map = vec![0.0; shape::len(shape)];
        error_map[bad_site] = 50.0;
        let report = Report {
            error_map,
            findings,
            ..Report::default()
        };
        let figure = error_map_figure("map", shape, &report, WIDE).unwrap();
        figure.svg().to_owned()
    }

    fn outlines(svg: &str) -> usize {
        svg.matches("stroke:#000").count()
    }

    #[test]
    fn a_volume_is_sliced_through_its_first_local_finding() {
        let findings = vec![
            finding("everywhere", &[], &[]),
            finding("a box", &[(1, 3), (0, 2), (0, 2)], &[]),
            finding("another", &[(0, 1), (0, 2), (0, 2)], &[]),
            finding("sites", &[], &[3, 70]),
        ];
        let svg = svg(&[4, 5, 6], 61, findings);
        assert!(svg.contains("slice\u{a0}[2,\u{a0}:,\u{a0}:]") && outlines(&svg) == 2);
        assert!(svg.contains("in one place: finding 1.") && svg.contains("slice: finding 3."));
    }

    #[test]
    fn one_axis_is_a_plot_with_ranges_and_sites_marked() {
        let findings = vec![finding("a", &[(2, 5)], &[]), finding("b", &[], &[1, 30])];
        let svg = svg(&[40], 3, findings);
        assert!(!svg.contains("<image") && outlines(&svg) == 2 && !svg.contains("NaN"));
    }

    #[test]
    fn places_off_the_grid_are_not_marked() {
        let findings = vec![
            finding("a", &[(2, 9), (0, 1)], &[]),
            finding("b", &[], &[99]),
        ];
        for shape in [&[1][..], &[3, 3], &[1, 3, 1, 2, 1]] {
            assert_eq!(outlines(&svg(shape, 0, findings.clone())), 0);
        }
        assert!(error_map_figure("", &[2], &Report::default(), WIDE).is_none());
    }

    #[test]
    fn a_large_map_is_reduced_to_its_worst_sites() {
        assert!(svg(&[700, 700], 0, Vec::new()).contains("worst of 3 × 3 sites"));
        assert_eq!(block_shape([4, 3000], 300), [1, 10]);
    }
}
