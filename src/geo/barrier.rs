//! Regions that correlation goes around (Bakka et al., 2019).

use std::fmt;
use std::sync::Arc;

use super::box_tree::{Bounds, BoxTree, Place, between, bounds, cross, distance, meet};
use crate::Result;
use crate::error::ensure;

/// A region in which the range is much shorter, such as land in a model of the sea.
///
/// ```
/// use gaussdraw::geo::{Barrier, RandomField, Sites};
///
/// let island = vec![[2.0, 2.0], [8.0, 2.0], [8.0, 8.0], [2.0, 8.0]];
/// let lake = vec![[4.0, 4.0], [6.0, 4.0], [6.0, 6.0], [4.0, 6.0]];
/// let field = RandomField::new(gaussdraw::Kernel::matern(1.0, 3.0)?);
/// let sites = Sites::grid(&[11, 11], &[0.0, 0.0], &[1.0, 1.0])?;
/// let mesh = field.mesh_around(&sites, None, &[Barrier::new(&[island, lake], 0.1)?])?;
/// assert!(mesh.warnings().is_empty());
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Barrier {
    pub(super) share: f64,
    pub(super) outline: Arc<Outline>,
}

pub(super) struct Outline {
    pub sides: Vec<Side>,
    pub tree: BoxTree,
    pub rings: Vec<Ring>,
}

pub(super) struct Side {
    pub ends: [Place; 2],
    pub ring: usize,
    /// The length of its ring before it.
    pub start: f64,
}

pub(super) struct Ring {
    pub length: f64,
    is_hole: bool,
}

impl Barrier {
    /// The region within some rings of corners. A ring within a ring is a hole, and one within that an
    /// island again. In the region the range is multiplied by `share`. A tenth is usual.
    pub fn new(rings: &[Vec<[f64; 2]>], share: f64) -> Result<Self> {
        ensure!(
            share > 0.0 && share <= 1.0,
            Invalid,
            "a barrier's share of the range must be above 0 and at most 1, not {share}"
        );
        let is_ring = |ring: &Vec<Place>| {
            ring.len() >= 3 && ring.as_flattened().iter().all(|x| x.abs() < 1e100)
        };
        ensure!(
            !rings.is_empty() && rings.iter().all(is_ring),
            Invalid,
            "a barrier needs at least three corners in each ring, with finite coordinates"
        );
        let outline = Arc::new(Outline::new(rings));
        Ok(Self { share, outline })
    }

    pub(super) fn contains(&self, place: Place) -> bool {
        let sign = |ring: usize| {
            if self.outline.rings[ring].is_hole {
                -1
            } else {
                1
            }
        };
        self.outline.rings_around(place).map(sign).sum::<i32>() > 0
    }
}

impl Outline {
    fn new(corners: &[Vec<Place>]) -> Self {
        let (mut sides, mut rings) = (Vec::new(), Vec::new());
        for (ring, corners) in corners.iter().enumerate() {
            let mut length = 0.0;
            for (&a, &b) in corners.iter().zip(corners.iter().cycle().skip(1)) {
                sides.extend((a != b).then_some(Side {
                    ends: [a, b],
                    ring,
                    start: length,
                }));
                length += distance(a, b);
            }
            rings.push(Ring {
                length,
                is_hole: false,
            });
        }
        let tree = BoxTree::new(sides.iter().map(|side| bounds(side.ends)));
        let mut outline = Self { sides, tree, rings };
        let areas: Vec<f64> = corners.iter().map(|ring| area(ring)).collect();
        for own in outline.sides.chunk_by(|a, b| a.ring == b.ring) {
            // Rings that merely overlap are joined. A hole may touch the ring around it.
            let ring = own[0].ring;
            let mut places = own.iter().flat_map(|Side { ends: [a, b], .. }| {
                [0.1, 0.9].map(|share| between(*a, *b, share))
            });
            let first = places.next().into_iter();
            let mut around = Vec::from_iter(first.flat_map(|place| outline.rings_around(place)));
            around.retain(|&other| areas[other] > (1.0 + 1e-9) * areas[ring]);
            while !around.is_empty()
                && let Some(place) = places.next()
            {
                let here = Vec::from_iter(outline.rings_around(place));
                around.retain(|other| here.contains(other));
            }
            outline.rings[ring].is_hole = around.len() % 2 == 1;
        }
        outline
    }

    /// The rings of which a ray from the place crosses an odd number of sides.
    fn rings_around(&self, [x, y]: Place) -> impl Iterator<Item = usize> + use<> {
        let mut rings = Vec::new();
        if meet(self.tree.bounds(), [[x, y]; 2]) {
            for side in self.tree.meeting([[x, y], [f64::INFINITY, y]]) {
                let Side {
                    ends: [a, b], ring, ..
                } = self.sides[side];
                let is_crossed = (a[1] > y) != (b[1] > y)
                    && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]);
                // The sides come ring by ring.
                if is_crossed && rings.pop_if(|last| *last == ring).is_none() {
                    rings.push(ring);
                }
            }
        }
        rings.into_iter()
    }

    /// The start of a side, within these bounds, that crosses another of its own ring.
    pub(super) fn crossing(&self, within: Bounds) -> Option<Place> {
        let parts = |[a, b]: [Place; 2], [c, d]: [Place; 2]| {
            let least = 1e-9 * distance(a, b) * distance(c, d);
            let [c, d] = [c, d].map(|end| cross(a, b, end));
            c.min(d) < -least && c.max(d) > least
        };
        let mut sides = self
            .sides
            .iter()
            .filter(|side| meet(bounds(side.ends), within));
        let crossed = sides.find(|side| {
            self.tree.any(bounds(side.ends), &mut |other| {
                let other = &self.sides[other];
                other.ring == side.ring
                    && parts(side.ends, other.ends)
                    && parts(other.ends, side.ends)
            })
        });
        crossed.map(|side| side.ends[0])
    }
}

fn area(ring: &[Place]) -> f64 {
    let fan = ring.windows(2).map(|side| cross(ring[0], side[0], side[1]));
    fan.sum::<f64>().abs() / 2.0
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier")
            .field("rings", &self.outline.rings.len())
            .field("share", &self.share)
            .finish_non_exhaustive()
    }
}
