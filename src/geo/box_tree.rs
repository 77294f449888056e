//! A tree of bounding boxes in the plane, which finds the triangles or the sides near a place.

use std::ops::Range;

pub(super) type Place = [f64; 2];

/// The lowest and the highest corner.
pub(super) type Bounds = [Place; 2];

const LEAF: usize = 8;

pub(super) fn bounds(places: impl IntoIterator<Item = Place>) -> Bounds {
    let empty = [[f64::INFINITY; 2], [f64::NEG_INFINITY; 2]];
    places.into_iter().fold(empty, |[low, high], [x, y]| {
        [
            [low[0].min(x), low[1].min(y)],
            [high[0].max(x), high[1].max(y)],
        ]
    })
}

pub(super) fn widened([low, high]: Bounds, margin: f64) -> Bounds {
    [low.map(|x| x - margin), high.map(|x| x + margin)]
}

pub(super) fn meet(a: Bounds, b: Bounds) -> bool {
    (0..2).all(|axis| a[0][axis] <= b[1][axis] && b[0][axis] <= a[1][axis])
}

pub(super) fn distance(a: Place, b: Place) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// The place at a share of the way from `a` to `b`.
pub(super) fn between(a: Place, b: Place, share: f64) -> Place {
    [0, 1].map(|axis| a[axis] + share * (b[axis] - a[axis]))
}

/// Twice the area of a triangle. It is positive if the corners run anticlockwise.
pub(super) fn cross(a: Place, b: Place, c: Place) -> f64 {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}

/// A place for a message, without the round-off in its last digits.
pub(super) fn place_text(place: Place) -> String {
    let short = |x: f64| format!("{x:.8e}").parse().unwrap_or(x);
    format!("{:?}", place.map(short))
}

/// Node `k` has the children `2k` and `2k + 1`, which halve its items.
pub(super) struct BoxTree {
    items: Vec<(Bounds, usize)>,
    nodes: Vec<Bounds>,
}

impl BoxTree {
    pub(super) fn new(boxes: impl Iterator<Item = Bounds>) -> Self {
        let items: Vec<_> = boxes.zip(0..).collect();
        let count = items.len();
        let nodes = vec![bounds([]); 2 * count.div_ceil(LEAF).next_power_of_two()];
        let mut tree = Self { items, nodes };
        tree.split(1, 0..count);
        tree
    }

    fn split(&mut self, node: usize, range: Range<usize>) {
        let items = &mut self.items[range.clone()];
        let [low, high] = bounds(items.iter().flat_map(|item| item.0));
        self.nodes[node] = [low, high];
        if items.len() <= LEAF {
            return;
        }
        let axis = usize::from(high[1] - low[1] > high[0] - low[0]);
        let centre = |item: &(Bounds, usize)| item.0[0][axis] + item.0[1][axis];
        let half = items.len() / 2;
        items.select_nth_unstable_by(half, |a, b| {
            centre(a).total_cmp(&centre(b)).then(a.1.cmp(&b.1))
        });
        self.split(2 * node, range.start..range.start + half);
        self.split(2 * node + 1, range.start + half..range.end);
    }

    /// The box around all items.
    pub(super) fn bounds(&self) -> Bounds {
        self.nodes[1]
    }

    /// Whether `accept` takes any of the items whose boxes meet this one. It stops at the first.
    pub(super) fn any(&self, around: Bounds, accept: &mut dyn FnMut(usize) -> bool) -> bool {
        self.search(1, &self.items, around, accept)
    }

    /// The numbers of the items whose boxes meet this one, in order.
    pub(super) fn meeting(&self, around: Bounds) -> Vec<usize> {
        let mut found = Vec::new();
        self.any(around, &mut |item| {
            found.push(item);
            false
        });
        found.sort_unstable();
        found
    }

    fn search(
        &self,
        node: usize,
        items: &[(Bounds, usize)],
        around: Bounds,
        accept: &mut dyn FnMut(usize) -> bool,
    ) -> bool {
        if !meet(self.nodes[node], around) {
            return false;
        }
        if items.len() <= LEAF {
            return items
                .iter()
                .any(|item| meet(item.0, around) && accept(item.1));
        }
        let (first, second) = items.split_at(items.len() / 2);
        self.search(2 * node, first, around, accept)
            || self.search(2 * node + 1, second, around, accept)
    }
}
