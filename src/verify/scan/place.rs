//! Where a region is, in the user's terms.

use std::ops::Range;

use super::cells::Region;
use crate::field::shape;
use crate::verify::Finding;
use crate::verify::whitening::Tiling;

/// A finding lists at most this many sites of a mesh.
const MAX_LISTED: usize = 1000;

#[derive(Clone, Default)]
pub(in crate::verify) struct Place {
    pub text: String,
    pub region: Option<Region>,
    pub sites: Vec<usize>,
}

/// What the cells of a layer stand for.
#[derive(Clone)]
pub(super) enum Space<'a> {
    Sites,
    /// The data that lie at each site.
    Data,
    /// The sites of a mesh, in this order.
    Mesh(&'a [usize]),
    /// Cell `j` on this axis is the pair of sites `first + 2j` and the next.
    Seams {
        axis: usize,
        first: usize,
    },
    Edges(&'a [(usize, usize)]),
    /// Cycles across the grid on each axis. The words say which signs they have.
    Frequencies(&'static str),
    /// Cycles across the longest axis, in any direction.
    Rings,
    /// The separators of a dissection, by the logarithm of their subtree's size.
    Scales,
    /// Bands of a spectrum, with the share of all directions that lies below each edge.
    Bands(Vec<f64>),
    Directions(&'a [String]),
    Patches(&'a Tiling),
    /// All the patches of a tiling together, or their stiffest directions.
    Tiling(&'a Tiling, bool),
}

impl Place {
    pub(in crate::verify) fn named(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            ..Self::default()
        }
    }

    /// A box of the grid.
    pub(in crate::verify) fn of_box(grid: &[usize], region: Region) -> Self {
        let parts = spans_text(grid, &region, None);
        if parts.is_empty() {
            return Self::named("all sites");
        }
        Self {
            text: parts.join(", "),
            region: Some(region),
            sites: Vec::new(),
        }
    }

    /// Any sites. Their region is the box that bounds them.
    pub(in crate::verify) fn of_sites(grid: &[usize], mut sites: Vec<usize>) -> Self {
        sites.sort_unstable();
        let mut region: Region = shape::coordinates(grid, sites[0])
            .iter()
            .map(|&at| at..at + 1)
            .collect();
        for &site in &sites {
            for (span, at) in region.iter_mut().zip(shape::coordinates(grid, site)) {
                *span = span.start.min(at)..span.end.max(at + 1);
            }
        }
        let filled = sites.len() == region.iter().map(Range::len).product::<usize>();
        if filled {
            return Self::of_box(grid, region);
        }
        let text = if shape::squeeze(grid).len() > 1 {
            format!(
                "{} sites among {}",
                sites.len(),
                Self::of_box(grid, region.clone()).text
            )
        } else {
            let listed: Vec<String> = sites.iter().take(4).map(usize::to_string).collect();
            match sites.len() - listed.len() {
                0 => format!("sites {}", listed.join(", ")),
                more => format!("sites {} and {more} more", listed.join(", ")),
            }
        };
        if sites.len() > MAX_LISTED {
            sites.clear();
        }
        Self {
            text,
            region: Some(region),
            sites,
        }
    }
}

impl Space<'_> {
    pub(super) fn locate(&self, grid: &[usize], region: &Region) -> Place {
        let span = region[0].clone();
        match *self {
            Self::Sites => Place::of_box(grid, region.clone()),
            Self::Data => {
                let place = Place::of_box(grid, region.clone());
                Place {
                    text: format!("the data at {}", place.text),
                    ..place
                }
            }
            Self::Mesh(order) => Place::of_sites(grid, order[span].to_vec()),
            Self::Seams { axis, first } => seam(grid, region.clone(), axis, first),
            Self::Edges(edges) if span.len() == edges.len() => {
                Place::named("between neighbours everywhere")
            }
            Self::Edges(edges) => {
                let place = Place::of_sites(
                    grid,
                    edges[span].iter().flat_map(|&(a, b)| [a, b]).collect(),
                );
                Place {
                    text: format!("between neighbours among {}", place.text),
                    ..place
                }
            }
            Self::Frequencies(signs) => frequencies(&shape::squeeze(grid), region, signs),
            Self::Rings => {
                let longest = grid.iter().copied().max().unwrap_or(1) as f64;
                // Ring `r` holds the frequencies that round to it.
                let wavelength = |ring: usize| longest / (ring as f64 - 0.5);
                Place::named(match span.start {
                    0 => format!("wavelengths above {:.1} sites", wavelength(span.end)),
                    start => format!(
                        "wavelengths of {:.1} to {:.1} sites",
                        wavelength(span.end),
                        wavelength(start)
                    ),
                })
            }
            Self::Scales => Place::named(format!(
                "scales of {} to {} sites",
                1usize << span.start,
                1usize << span.end
            )),
            Self::Bands(ref below) => {
                let [from, to] = [span.start, span.end].map(|edge| 100.0 * below[edge]);
                Place::named(match (from < 0.05, to > 99.95) {
                    (true, true) => "all directions".into(),
                    (true, false) => format!("the softest {:.1}% of the directions", to.max(0.1)),
                    (false, true) => format!("the stiffest {:.1}% of the directions", 100.0 - from),
                    _ => format!(
                        "the directions from {from:.1}% to {to:.1}% of the way from the softest"
                    ),
                })
            }
            Self::Directions(names) if span.len() == 1 => {
                Place::named(format!("along {}", names[span.start]))
            }
            Self::Directions(names) if span.len() == names.len() => {
                Place::named("along all tested directions")
            }
            Self::Directions(names) => Place::named(format!(
                "along directions {}–{} of the {} tested, counting from the softest",
                span.start + 1,
                span.end,
                names.len()
            )),
            Self::Patches(tiling) => {
                let place = Place::of_box(grid, tiling.region(grid, span.start));
                match tiling.stride {
                    1 => place,
                    stride => Place {
                        text: format!("{}, at every {stride}th site", place.text),
                        ..place
                    },
                }
            }
            Self::Tiling(tiling, false) => Place::named(format!("all {}", tiling.name())),
            Self::Tiling(tiling, true) => {
                Place::named(format!("the finest detail of all {}", tiling.name()))
            }
        }
    }
}

fn seam(grid: &[usize], mut region: Region, axis: usize, first: usize) -> Place {
    let pairs = region[axis].clone();
    region[axis] = first + 2 * pairs.start..first + 2 * pairs.end;
    let lines = axis_name(grid.len(), axis);
    let start = region[axis].start;
    let mut parts = spans_text(grid, &region, Some(axis));
    if pairs.len() == 1 {
        parts.insert(0, format!("between {lines}s {start} and {}", start + 1));
    } else if region[axis].len() + 2 >= grid[axis] {
        parts.insert(0, format!("between neighbouring {lines}s"));
        if parts.len() == 1 {
            return Place::named(parts.remove(0));
        }
    } else {
        parts.insert(
            0,
            format!(
                "between neighbouring {lines}s from {start} to {}",
                region[axis].end - 1
            ),
        );
    }
    Place {
        text: parts.join(", "),
        region: Some(region),
        sites: Vec::new(),
    }
}

fn frequencies(grid: &[usize], region: &Region, signs: &str) -> Place {
    let mut parts = Vec::new();
    for (axis, span) in region.iter().enumerate() {
        if span.len() <= grid[axis] / 2 {
            parts.push(format!(
                "{} cycles across the {}s",
                span_text(span),
                axis_name(grid.len(), axis)
            ));
        }
    }
    if parts.is_empty() {
        return Place::named(format!("all frequencies{signs}"));
    }
    Place::named(format!("frequencies of {}{signs}", parts.join(" and ")))
}

/// Words for each axis that the region does not fill, but for one.
fn spans_text(grid: &[usize], region: &Region, skipped: Option<usize>) -> Vec<String> {
    let axes =
        (0..grid.len()).filter(|&axis| Some(axis) != skipped && region[axis].len() < grid[axis]);
    let text = |axis: usize| {
        let plural = if region[axis].len() > 1 { "s" } else { "" };
        format!(
            "{}{plural} {}",
            axis_name(grid.len(), axis),
            span_text(&region[axis])
        )
    };
    axes.map(text).collect()
}

fn span_text(span: &Range<usize>) -> String {
    match span.len() {
        1 => span.start.to_string(),
        _ => format!("{}–{}", span.start, span.end - 1),
    }
}

/// What one step along an axis is called.
fn axis_name(axes: usize, axis: usize) -> String {
    match (axes, axes - axis) {
        (1, _) => "site".into(),
        (_, 1) => "column".into(),
        (_, 2) => "row".into(),
        (_, 3) => "plane".into(),
        _ => format!("axis-{axis} slice"),
    }
}

impl Place {
    /// Puts a finding here.
    pub(in crate::verify) fn mark(&self, finding: Finding) -> Finding {
        Finding {
            place: self.text.clone(),
            region: self.region.clone(),
            sites: self.sites.clone(),
            ..finding
        }
    }
}
