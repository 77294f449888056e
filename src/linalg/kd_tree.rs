//! A k-d tree of points in up to three dimensions, for Vecchia's ordering and neighbours.
//!
//! The points are sorted so that each node is a range of them. Node `n` has the children `2n` and
//! `2n + 1`, which halve its range, and the root is node 1.

use std::ops::Range;

type Point = [f64; 3];

const LEAF: usize = 16;

pub(crate) struct KdTree {
    /// Each point with its index in the caller's list.
    points: Vec<(Point, u32)>,
    /// The lowest and the highest corner of each node.
    boxes: Vec<[Point; 2]>,
    /// Each point's rank, in the tree's order, and the least rank in each node.
    ranks: Vec<u32>,
    least_ranks: Vec<u32>,
}

/// A squared distance, and the index of the point that is so far away.
pub(crate) type Found = (f64, u32);

fn halves(node: usize, range: &Range<usize>) -> Option<[(usize, Range<usize>); 2]> {
    let middle = range.start.midpoint(range.end);
    (range.len() > LEAF).then_some([
        (2 * node, range.start..middle),
        (2 * node + 1, middle..range.end),
    ])
}

fn squared_distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)
}

impl KdTree {
    /// Each point's rank is at first its index.
    pub(crate) fn new(points: impl Iterator<Item = Point>) -> Self {
        let points: Vec<_> = points.zip(0..).collect();
        let count = points.len();
        let nodes = 2 * count.div_ceil(LEAF).next_power_of_two();
        let mut tree = Self {
            points,
            boxes: vec![[[0.0; 3]; 2]; nodes],
            ranks: Vec::new(),
            least_ranks: vec![0; nodes],
        };
        tree.split(1, 0..count);
        tree.set_ranks(|index| index);
        tree
    }

    fn split(&mut self, node: usize, range: Range<usize>) {
        let points = &mut self.points[range.clone()];
        let (mut low, mut high) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3]);
        for (point, _) in points.iter() {
            low = [0, 1, 2].map(|axis| low[axis].min(point[axis]));
            high = [0, 1, 2].map(|axis| high[axis].max(point[axis]));
        }
        self.boxes[node] = [low, high];
        let Some(children) = halves(node, &range) else {
            return;
        };
        let side = |axis: usize| high[axis] - low[axis];
        let axis = (0..3).fold(0, |longest, axis| {
            if side(axis) > side(longest) {
                axis
            } else {
                longest
            }
        });
        points.select_nth_unstable_by(children[0].1.len(), |a, b| {
            a.0[axis].total_cmp(&b.0[axis]).then(a.1.cmp(&b.1))
        });
        for (child, range) in children {
            self.split(child, range);
        }
    }

    /// The indices of the points, in an order that keeps near ones together.
    pub(crate) fn indices(&self) -> impl Iterator<Item = u32> {
        self.points.iter().map(|point| point.1)
    }

    pub(crate) fn set_ranks(&mut self, rank_of: impl Fn(u32) -> u32) {
        self.ranks = self.indices().map(rank_of).collect();
        self.find_least_rank(1, 0..self.points.len());
    }

    fn find_least_rank(&mut self, node: usize, range: Range<usize>) -> u32 {
        self.least_ranks[node] = match halves(node, &range) {
            Some([a, b]) => self
                .find_least_rank(a.0, a.1)
                .min(self.find_least_rank(b.0, b.1)),
            None => self.ranks[range].iter().copied().min().unwrap_or(u32::MAX),
        };
        self.least_ranks[node]
    }

    fn squared_gap(&self, node: usize, point: Point) -> f64 {
        let [low, high] = &self.boxes[node];
        let gap = |axis: usize| {
            (low[axis] - point[axis])
                .max(point[axis] - high[axis])
                .max(0.0)
        };
        gap(0).powi(2) + gap(1).powi(2) + gap(2).powi(2)
    }

    /// Leaves in `found` the `count` points of rank below `rank` that are nearest, nearest first.
    pub(crate) fn nearest(&self, point: Point, count: usize, rank: u32, found: &mut Vec<Found>) {
        found.clear();
        if count > 0 {
            self.search((1, 0..self.points.len()), &(point, count, rank), found);
        }
    }

    fn search(
        &self,
        (node, range): (usize, Range<usize>),
        query: &(Point, usize, u32),
        found: &mut Vec<Found>,
    ) {
        let &(point, count, rank) = query;
        let limit = |found: &[Found]| found.get(count - 1).map_or(f64::INFINITY, |last| last.0);
        let Some(mut children) = halves(node, &range) else {
            for (&(other, index), &own) in self.points[range.clone()].iter().zip(&self.ranks[range])
            {
                let distance = squared_distance(point, other);
                if own < rank && distance < limit(found) {
                    found.truncate(count - 1);
                    let place = found.partition_point(|near| near.0 <= distance);
                    found.insert(place, (distance, index));
                }
            }
            return;
        };
        let mut gaps = [2 * node, 2 * node + 1].map(|child| self.squared_gap(child, point));
        if gaps[1] < gaps[0] {
            children.swap(0, 1);
            gaps.swap(0, 1);
        }
        for (child, gap) in children.into_iter().zip(gaps) {
            if self.least_ranks[child.0] < rank && gap < limit(found) {
                self.search(child, query, found);
            }
        }
    }

    /// The indices in maximin order (Guinness, 2018): first the point nearest the centroid, and then
    /// always the one furthest from all before it.
    pub(crate) fn maximin(&self) -> Vec<u32> {
        let count = self.points.len();
        let mean =
            |axis: usize| self.points.iter().map(|point| point.0[axis]).sum::<f64>() / count as f64;
        let centroid = [0, 1, 2].map(mean);
        let off_centre = |&at: &usize| squared_distance(self.points[at].0, centroid);
        let Some(mut next) = (0..count).min_by(|a, b| off_centre(a).total_cmp(&off_centre(b)))
        else {
            return Vec::new();
        };
        let mut distances = vec![f64::INFINITY; count];
        let mut furthest = vec![(f64::INFINITY, 0); self.boxes.len()];
        let mut order = Vec::with_capacity(count);
        while order.len() < count {
            order.push(self.points[next].1);
            distances[next] = -1.0;
            self.approach((1, 0..count), next, &mut distances, &mut furthest);
            next = furthest[1].1;
        }
        order
    }

    /// Shortens the distances that the point at `chosen` shortens, and finds each node's greatest.
    fn approach(
        &self,
        (node, range): (usize, Range<usize>),
        chosen: usize,
        distances: &mut [f64],
        furthest: &mut [(f64, usize)],
    ) {
        let point = self.points[chosen].0;
        if !range.contains(&chosen) && self.squared_gap(node, point) >= furthest[node].0 {
            return;
        }
        let further = |a: (f64, usize), b: (f64, usize)| if b.0 > a.0 { b } else { a };
        furthest[node] = match halves(node, &range) {
            Some(children) => {
                for child in children {
                    self.approach(child, chosen, distances, furthest);
                }
                further(furthest[2 * node], furthest[2 * node + 1])
            }
            None => range.fold((-1.0, 0), |best, at| {
                distances[at] = distances[at].min(squared_distance(point, self.points[at].0));
                further(best, (distances[at], at))
            }),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points() -> Vec<Point> {
        let place = |i: f64| {
            [
                (i * 2f64.sqrt()).fract(),
                (i * i * 3f64.sqrt()).fract(),
                0.0,
            ]
        };
        (1..=200).map(|i| place(f64::from(i))).collect()
    }

    #[test]
    fn each_point_in_the_order_is_the_furthest_from_those_before() {
        let points = points();
        let order = KdTree::new(points.iter().copied()).maximin();
        assert_eq!(order[..5], [63, 127, 69, 45, 158]);
        for done in 1..200 {
            let gap = |&index: &u32| {
                let to =
                    |&other: &u32| squared_distance(points[index as usize], points[other as usize]);
                order[..done].iter().map(to).fold(f64::INFINITY, f64::min)
            };
            assert!(
                order[done..]
                    .iter()
                    .all(|later| gap(later) <= gap(&order[done]))
            );
        }
    }

    #[test]
    fn neighbours_are_the_nearest_of_the_earlier_points() {
        let points = points();
        let tree = KdTree::new(points.iter().copied());
        let mut found = Vec::new();
        for (&point, rank) in points.iter().zip(0..) {
            let earlier = points.iter().zip(0..rank);
            let mut all: Vec<Found> = earlier
                .map(|(&other, at)| (squared_distance(point, other), at))
                .collect();
            all.sort_by(|a, b| a.0.total_cmp(&b.0));
            all.truncate(7);
            tree.nearest(point, 7, rank, &mut found);
            assert_eq!(found, all);
        }
    }
}
