//! How much of a field one category takes, and how well its parts are joined.

use crate::field::shape;

/// The statistics of one category. Sites are joined if they share a face.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Connectivity {
    /// Its share of the known sites.
    pub proportion: f64,
    /// The chance that two of its sites lie in one body: the `Γ` of Renard and Allard (2013). It
    /// falls as a field grows, unless the bodies grow with it.
    pub gamma: f64,
    /// The number of its bodies.
    pub bodies: usize,
}

impl Connectivity {
    /// `sites` has each site's category in row-major order, and `None` where that is unknown.
    pub fn of(shape: &[usize], sites: &[Option<usize>], category: usize) -> Self {
        let is_member = |site: usize| sites.get(site) == Some(&Some(category));
        let sizes = bodies(shape, &is_member, &mut |_, other, _| is_member(other));
        let count = sizes.iter().sum::<usize>() as f64;
        Self {
            proportion: count / sites.iter().flatten().count() as f64,
            gamma: sizes
                .iter()
                .map(|&size| (size as f64 / count).powi(2))
                .sum(),
            bodies: sizes.len(),
        }
    }
}

/// The size of each body that holds a member. `are_joined` takes two adjacent sites and their axis,
/// and sees each pair from both sides.
pub(super) fn bodies(
    grid: &[usize],
    is_member: &dyn Fn(usize) -> bool,
    are_joined: &mut dyn FnMut(usize, usize, usize) -> bool,
) -> Vec<usize> {
    let strides = shape::strides(grid);
    let mut seen = vec![false; shape::len(grid)];
    let mut sizes = Vec::new();
    for start in (0..seen.len()).filter(|&site| is_member(site)) {
        if std::mem::replace(&mut seen[start], true) {
            continue;
        }
        let (mut stack, mut size) = (vec![start], 0);
        while let Some(site) = stack.pop() {
            size += 1;
            for (axis, (&side, &stride)) in grid.iter().zip(&strides).enumerate() {
                let at = site / stride % side;
                let others = [
                    (at > 0).then(|| site - stride),
                    (at + 1 < side).then(|| site + stride),
                ];
                for other in others.into_iter().flatten() {
                    if are_joined(site, other, axis) && !std::mem::replace(&mut seen[other], true) {
                        stack.push(other);
                    }
                }
            }
        }
        sizes.push(size);
    }
    sizes
}
