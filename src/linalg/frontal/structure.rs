//! The symbolic phase: the tree of fronts, which depends on the pattern of the matrix alone.
//!
//! Eliminating a group of sites couples all their later neighbours. So a node's boundary is the
//! later neighbours of its own sites, with the later sites of its children's boundaries. Its parent
//! is the first node that owns any of them. The cost is linear in the matrix's entries and the
//! total size of the fronts.

use crate::linalg::sparse::Sparse;

#[derive(Clone, Debug)]
struct Node {
    /// Where the front starts in `sites` and `slots`.
    start: usize,
    own: usize,
    boundary: usize,
    parent: Option<usize>,
    children: Vec<usize>,
}

/// One node of a tree that is given, and not found from a matrix.
pub(crate) struct Front {
    pub own: Vec<u32>,
    pub boundary: Vec<u32>,
    pub parent: Option<usize>,
}

/// A stretch of a boundary whose sites are also consecutive in the parent's front.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    /// Where it starts in the boundary.
    pub start: usize,
    /// Where it starts in the parent's front.
    pub slot: usize,
    pub len: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Structure {
    size: usize,
    nodes: Vec<Node>,
    /// The fronts, one after another: own sites, then the boundary.
    sites: Vec<u32>,
    /// For each boundary site, its place in the parent's front.
    slots: Vec<u32>,
    /// Children before parents, and each subtree in one piece.
    postorder: Vec<usize>,
}

impl Structure {
    /// The fronts that arise from eliminating `groups` of sites in turn from a symmetric matrix.
    ///
    /// `arrange` puts a node's boundary in order. Any order is right; a good one makes long runs.
    pub(crate) fn new<'a>(
        matrix: &Sparse,
        groups: impl Iterator<Item = &'a [u32]> + Clone,
        mut arrange: impl FnMut(usize, &mut [u32]),
    ) -> Self {
        let size = matrix.nrows();
        let mut owners = vec![0u32; size];
        for (node, group) in groups.clone().enumerate() {
            for &site in group {
                owners[site as usize] = node as u32;
            }
        }
        let mut tree = Self::unplaced(size, groups.clone().map(<[u32]>::len));
        let mut seen_by = vec![u32::MAX; size];
        let mut places = vec![0u32; size];
        let mut boundary = Vec::new();
        for (node, group) in groups.enumerate() {
            boundary.clear();
            // A site joins the boundary once, and only if it is eliminated later.
            let mut reach = |site: usize| {
                if owners[site] > node as u32 && seen_by[site] != node as u32 {
                    seen_by[site] = node as u32;
                    boundary.push(site as u32);
                }
            };
            for &child in tree.children(node) {
                for &site in tree.boundary(child) {
                    reach(site as usize);
                }
            }
            for &site in group {
                for &neighbour in matrix.pattern().lane(site as usize) {
                    reach(neighbour);
                }
            }
            arrange(node, &mut boundary);
            let parent = boundary
                .iter()
                .map(|&site| owners[site as usize] as usize)
                .min();
            tree.place(node, group, &boundary, parent, &mut places);
        }
        tree.postorder = tree.depth_first();
        tree
    }

    /// A tree from its fronts. Children come before their parents.
    pub(crate) fn from_fronts(size: usize, fronts: &[Front]) -> Self {
        let mut tree = Self::unplaced(size, fronts.iter().map(|front| front.own.len()));
        let mut places = vec![0; size];
        for (node, front) in fronts.iter().enumerate() {
            tree.place(node, &front.own, &front.boundary, front.parent, &mut places);
        }
        tree.postorder = tree.depth_first();
        tree
    }

    /// Nodes with these numbers of own sites, and as yet no fronts.
    fn unplaced(size: usize, owns: impl Iterator<Item = usize>) -> Self {
        let nodes = owns
            .map(|own| Node {
                start: 0,
                own,
                boundary: 0,
                parent: None,
                children: Vec::new(),
            })
            .collect();
        Self {
            size,
            nodes,
            sites: Vec::new(),
            slots: Vec::new(),
            postorder: Vec::new(),
        }
    }

    /// Records a node's front. Its children are already placed; `places` is scratch, one for each
    /// site.
    fn place(
        &mut self,
        node: usize,
        own: &[u32],
        boundary: &[u32],
        parent: Option<usize>,
        places: &mut [u32],
    ) {
        let entry = &mut self.nodes[node];
        entry.start = self.sites.len();
        entry.boundary = boundary.len();
        entry.parent = parent;
        self.sites.extend(own.iter().chain(boundary));
        self.slots.resize(self.sites.len(), 0);
        for (place, &site) in self.front(node).iter().enumerate() {
            places[site as usize] = place as u32;
        }
        for &child in &self.nodes[node].children {
            for at in self.boundary_span(child) {
                self.slots[at] = places[self.sites[at] as usize];
            }
        }
        if let Some(parent) = parent {
            self.nodes[parent].children.push(node);
        }
    }

    /// The postorder, as the reverse of a depth-first preorder.
    fn depth_first(&self) -> Vec<usize> {
        let mut stack: Vec<usize> = (0..self.len())
            .filter(|&node| self.parent(node).is_none())
            .collect();
        let mut order = Vec::with_capacity(self.len());
        while let Some(node) = stack.pop() {
            order.push(node);
            stack.extend(self.children(node));
        }
        order.reverse();
        order
    }

    /// The number of sites.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// The number of nodes.
    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn postorder(&self) -> &[usize] {
        &self.postorder
    }

    pub(super) fn parent(&self, node: usize) -> Option<usize> {
        self.nodes[node].parent
    }

    pub(super) fn children(&self, node: usize) -> &[usize] {
        &self.nodes[node].children
    }

    /// The numbers of own and of boundary sites.
    pub(crate) fn sizes(&self, node: usize) -> (usize, usize) {
        (self.nodes[node].own, self.nodes[node].boundary)
    }

    pub(super) fn front(&self, node: usize) -> &[u32] {
        &self.sites[self.nodes[node].start..self.boundary_span(node).end]
    }

    fn boundary_span(&self, node: usize) -> std::ops::Range<usize> {
        let Node {
            start,
            own,
            boundary,
            ..
        } = self.nodes[node];
        start + own..start + own + boundary
    }

    fn boundary(&self, node: usize) -> &[u32] {
        &self.sites[self.boundary_span(node)]
    }

    pub(super) fn slots(&self, node: usize) -> &[u32] {
        &self.slots[self.boundary_span(node)]
    }

    /// The runs of a node's boundary. None straddles the end of the parent's own sites.
    pub(super) fn runs(&self, node: usize, runs: &mut Vec<Run>) {
        let own = self.parent(node).map_or(0, |parent| self.nodes[parent].own);
        let mut start = 0;
        runs.clear();
        for slots in self
            .slots(node)
            .chunk_by(|&a, &b| a + 1 == b && b as usize != own)
        {
            runs.push(Run {
                start,
                slot: slots[0] as usize,
                len: slots.len(),
            });
            start += slots.len();
        }
    }

    /// The floating-point operations of a factorisation in which no nodes share their work.
    pub(crate) fn operations(&self) -> f64 {
        (0..self.len()).map(|node| self.operations_of(node)).sum()
    }

    /// Those of one front: its Cholesky factor, the triangular solve, and the Schur complement.
    pub(super) fn operations_of(&self, node: usize) -> f64 {
        let own = self.nodes[node].own as f64;
        let boundary = self.nodes[node].boundary as f64;
        own * (own * own / 3.0 + own * boundary + boundary * boundary)
    }

    /// The size of the largest front, which is the tree's largest state.
    pub(crate) fn largest_front(&self) -> usize {
        self.nodes
            .iter()
            .map(|node| node.own + node.boundary)
            .max()
            .unwrap_or(0)
    }
}
