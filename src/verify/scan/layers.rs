//! The sums of the draws, laid out as arrays whose cells can be pooled.

use super::cells::{Cells, Pooling, add};
use super::place::Space;
use super::statistic::{Batches, Statistic};
use crate::Scratch;
use crate::field::shape;
use crate::verify::allowance::Allowance;
use crate::verify::spectrum::BANDS;
use crate::verify::tally::Sums;
use crate::verify::target::Target;
use crate::verify::whitening::Layout;

pub(super) const LOCAL_VARIANCE: &str = "local variance";
pub(super) const LOCAL_MEAN: &str = "local mean";
pub(super) const SEAMS: &str = "seams";
pub(super) const FREQUENCIES: &str = "frequencies";
pub(super) const DIRECTIONS: &str = "bands of directions";
pub(super) const ALL_PATCHES: &str = "all patches";

/// The energies of independent draws are pooled into at most this many batches.
const MAX_BATCHES: usize = 200;

/// Fewer batches say too little about their own spread.
const MIN_BATCHES: usize = 8;

pub(super) struct Layer<'a> {
    /// The check that it belongs to.
    pub check: &'static str,
    pub statistic: Statistic,
    pub space: Space<'a>,
    pub cells: Cells,
    pub pooling: Pooling,
    pub allowance: Allowance,
}

/// Makes the layers one at a time, so that only one is in memory.
pub(super) struct Layers<'a> {
    pub target: &'a Target,
    pub sums: &'a [Sums],
    pub batches: &'a Batches,
    /// For each image, and then for the directions.
    pub allowances: &'a [Allowance],
    pub names: &'a [String],
}

/// Shows a layer to the search.
type Visit<'a, 'b> = dyn FnMut(Layer<'a>) + 'b;

impl<'a> Layers<'a> {
    /// Without `images`, only the directions are laid out.
    pub(super) fn for_each(&self, images: bool, visit: &mut Visit<'a, '_>) {
        let target = self.target;
        for (index, image) in target.images().iter().enumerate().filter(|_| images) {
            match &image.layout {
                Layout::Sites { subtrees } => {
                    self.local(index, Space::Sites, &target.grid, &|site| site, visit);
                    if let Some(mesh) = &target.mesh {
                        let mut positions = vec![0; target.sites()];
                        for (position, &site) in mesh.order.iter().enumerate() {
                            positions[site] = position;
                        }
                        self.local(
                            index,
                            Space::Mesh(&mesh.order),
                            &[target.sites()],
                            &|site| positions[site],
                            visit,
                        );
                    }
                    if let Some(sizes) = subtrees {
                        let levels = [target.sites().ilog2() as usize + 1];
                        let cells =
                            self.variances(index, &levels, &|site| sizes[site].ilog2() as usize);
                        visit(self.layer(
                            FREQUENCIES,
                            Statistic::Variance,
                            Space::Scales,
                            cells,
                            index,
                        ));
                    }
                    self.pairs_and_frequencies(visit);
                }
                Layout::Data(places) => self.local(
                    index,
                    Space::Data,
                    &target.grid,
                    &|datum| places[datum],
                    visit,
                ),
                Layout::Patches(tiling) => {
                    let mut singly = |layer: Layer<'a>| {
                        visit(Layer {
                            pooling: Pooling::None,
                            ..layer
                        })
                    };
                    self.local(
                        index,
                        Space::Patches(tiling),
                        &[tiling.corners.len()],
                        &|value| value / tiling.rank,
                        &mut singly,
                    );
                }
            }
        }
        if !self.names.is_empty() {
            let mut as_directions = |layer: Layer<'a>| {
                visit(Layer {
                    check: DIRECTIONS,
                    ..layer
                })
            };
            let space = Space::Directions(self.names);
            self.local(
                target.images().len(),
                space,
                &[self.names.len()],
                &|direction| direction,
                &mut as_directions,
            );
        }
    }

    /// The layers whose null law has an unknown spread, so that it must come from the draws
    /// themselves. `rows` has the energies of the target's bands, or else of its tilings.
    pub(super) fn for_each_part(
        &self,
        rows: &[Vec<f64>],
        visit: &mut dyn FnMut(Layer<'a>, &Batches),
    ) {
        let draws = rows.first().map_or(0, Vec::len);
        let count = match self.batches.inflation {
            None => MAX_BATCHES,
            Some(_) => self.batches.counts.len(),
        };
        let size = draws.div_ceil(count).max(1);
        if draws.div_ceil(size) < MIN_BATCHES {
            return;
        }
        let pooled = |row: &[f64]| -> Vec<f64> {
            row.chunks(size).map(|batch| batch.iter().sum()).collect()
        };
        let mut batches = Batches {
            counts: pooled(&vec![1.0; draws]),
            ..*self.batches
        };
        let rows = rows.as_chunks::<2>().0;
        for rows in rows.chunks(BANDS).take(self.target.spectra.len()) {
            let mut cells = Cells::zeros(&[rows.len()], 1 + 2 * batches.counts.len());
            let mut below = vec![0.0];
            for (band, [own, null]) in rows.iter().enumerate() {
                let m = null.iter().sum::<f64>() / draws as f64;
                cells
                    .cell_mut(band)
                    .copy_from_slice(&[vec![m], pooled(own), pooled(null)].concat());
                below.push(below[band] + m / self.target.sites() as f64);
            }
            let total = below[rows.len()];
            let space = Space::Bands(below.iter().map(|share| share / total).collect());
            let image = self.target.images().len();
            visit(
                self.layer(FREQUENCIES, Statistic::Paired, space, cells, image),
                &batches,
            );
        }
        // Patches depend on each other, so their total is tested as a chain's would be.
        batches.inflation.get_or_insert(1.0);
        let images = self.target.images().iter().enumerate();
        let tilings = images.filter_map(|(index, image)| match &image.layout {
            Layout::Patches(tiling) => Some((index, tiling)),
            _ => None,
        });
        for ((image, tiling), pair) in tilings.zip(rows) {
            for (row, finest) in pair.iter().zip([false, true]).take(tiling.rank) {
                let mut cells = Cells::zeros(&[1], 1 + batches.counts.len());
                cells.values = [vec![1.0], pooled(row)].concat();
                let space = Space::Tiling(tiling, finest);
                visit(
                    self.layer(ALL_PATCHES, Statistic::Variance, space, cells, image),
                    &batches,
                );
            }
        }
    }

    fn layer(
        &self,
        check: &'static str,
        statistic: Statistic,
        space: Space<'a>,
        cells: Cells,
        image: usize,
    ) -> Layer<'a> {
        Layer {
            check,
            statistic,
            space,
            cells,
            pooling: Pooling::Overlapping,
            allowance: self.allowances[image],
        }
    }

    /// The variances and the means of an image, whose value `i` goes into the cell `cell_of(i)`.
    fn local(
        &self,
        image: usize,
        space: Space<'a>,
        shape: &[usize],
        cell_of: &dyn Fn(usize) -> usize,
        visit: &mut Visit<'a, '_>,
    ) {
        let variances = self.variances(image, shape, cell_of);
        visit(self.layer(
            LOCAL_VARIANCE,
            Statistic::Variance,
            space.clone(),
            variances,
            image,
        ));
        let independent = self.batches.is_independent();
        let mut means = Cells::zeros(shape, if independent { 4 } else { 1 + self.sums.len() });
        for value in 0..self.sums[0].values[image].len() {
            let cell = means.cell_mut(cell_of(value));
            cell[0] += 1.0;
            for (entry, sums) in cell[1..].iter_mut().zip(self.sums) {
                *entry += sums.values[image][value];
            }
            if independent {
                cell[2] += self.share_of_the_mean(image, value, value);
                cell[3] += self.square(0, image, value);
            }
        }
        visit(self.layer(LOCAL_MEAN, Statistic::Mean, space, means, image));
    }

    fn variances(&self, image: usize, shape: &[usize], cell_of: &dyn Fn(usize) -> usize) -> Cells {
        let mut cells = Cells::zeros(shape, 1 + self.sums.len());
        for value in 0..self.sums[0].squares[image].len() {
            let cell = cells.cell_mut(cell_of(value));
            cell[0] += 1.0;
            for (batch, entry) in cell[1..].iter_mut().enumerate() {
                *entry += self.square(batch, image, value);
            }
        }
        cells
    }

    /// `K ā b̄`. Independent draws have it taken out, so that a wrong mean is not blamed on the
    /// variance. For a chain, it is not known how many degrees of freedom that would cost.
    fn share_of_the_mean(&self, image: usize, a: usize, b: usize) -> f64 {
        if !self.batches.is_independent() {
            return 0.0;
        }
        let sums = &self.sums[0];
        sums.values[image][a] * sums.values[image][b] / sums.count as f64
    }

    fn square(&self, batch: usize, image: usize, value: usize) -> f64 {
        (self.sums[batch].squares[image][value] - self.share_of_the_mean(image, value, value))
            .max(0.0)
    }

    fn pairs_and_frequencies(&self, visit: &mut Visit<'a, '_>) {
        let (target, grid) = (self.target, &self.target.grid);
        for (axis, step) in shape::strides(grid).into_iter().enumerate() {
            // The pairs of one layer must share no site, so even and odd lines take turns.
            for first in (0..2).filter(|first| first + 2 <= grid[axis]) {
                let mut shape = grid.clone();
                shape[axis] = (grid[axis] - first) / 2;
                let pairs = shape::map(&shape, |at| {
                    let site = shape::index(grid, at.iter().copied()) + (at[axis] + first) * step;
                    (site, site, site + step)
                });
                let cells = self.correlations(axis, &shape, pairs.into_iter());
                visit(self.layer(
                    SEAMS,
                    Statistic::Correlation,
                    Space::Seams { axis, first },
                    cells,
                    0,
                ));
            }
        }
        for (matching, edges) in target
            .mesh
            .iter()
            .flat_map(|mesh| &mesh.matchings)
            .enumerate()
        {
            let pairs = edges.iter().enumerate().map(|(at, &(a, b))| (at, a, b));
            let cells = self.correlations(grid.len() + matching, &[edges.len()], pairs);
            visit(self.layer(SEAMS, Statistic::Correlation, Space::Edges(edges), cells, 0));
        }
        for (space, cells) in self.spectra() {
            visit(self.layer(FREQUENCIES, Statistic::Variance, space, cells, 0));
        }
    }

    /// One cell for each pair, which is given by the place of its product and by its two sites.
    fn correlations(
        &self,
        list: usize,
        shape: &[usize],
        pairs: impl Iterator<Item = (usize, usize, usize)>,
    ) -> Cells {
        let count = self.sums.len();
        let mut cells = Cells::zeros(shape, 1 + 2 * count);
        for (index, (product, a, b)) in pairs.enumerate() {
            let cell = cells.cell_mut(index);
            cell[0] = 1.0;
            for (batch, sums) in self.sums.iter().enumerate() {
                cell[1 + batch] = self.square(batch, 0, a) + self.square(batch, 0, b);
                cell[1 + count + batch] =
                    sums.products[list][product] - self.share_of_the_mean(0, a, b);
            }
        }
        cells
    }

    /// The power by frequency: with all signs together, along each diagonal, and in rings.
    ///
    /// Opposite frequencies are conjugates, and always share a cell. So a cell of `m` frequencies
    /// has `m` degrees of freedom.
    fn spectra(&self) -> Vec<(Space<'a>, Cells)> {
        let target = self.target;
        let grid = shape::squeeze(&target.grid);
        let last = grid.len() - 1;
        let longest = grid.iter().copied().max().unwrap_or(1) as f64;
        let folded: Vec<usize> = grid.iter().map(|side| side / 2 + 1).collect();
        let channels = 1 + self.sums.len();
        let mut all = Cells::zeros(&folded, channels);
        let mut diagonals = [all.clone(), all.clone()];
        let mut rings = Cells::zeros(
            &[(longest * (grid.len() as f64).sqrt() / 2.0) as usize + 2],
            channels,
        );

        let mut of_the_mean = Sums::zeros(target);
        if self.batches.is_independent() {
            of_the_mean.add_pairs_and_power(target, &self.sums[0].values[0], &mut Scratch::new());
        }
        let kept: Vec<usize> = grid[..last].iter().copied().chain([folded[last]]).collect();
        let mut cell = vec![0.0; channels];
        let mut position = 0;
        shape::for_each(&kept, |k| {
            let is_edge = k[last] == 0 || 2 * k[last] == grid[last];
            cell[0] = if is_edge { 1.0 } else { 2.0 };
            for (batch, sums) in self.sums.iter().enumerate() {
                let power = sums.power[position] - of_the_mean.power[position] / sums.count as f64;
                cell[1 + batch] = cell[0] * power.max(0.0) / target.sites() as f64;
            }
            position += 1;
            let cycles = || k.iter().zip(&grid).map(|(&k, side)| k.min(side - k));
            let index = shape::index(&folded, cycles());
            add(all.cell_mut(index), &cell);
            if !is_edge && k[0] > 0 && 2 * k[0] != grid[0] {
                add(
                    diagonals[usize::from(2 * k[0] > grid[0])].cell_mut(index),
                    &cell,
                );
            }
            let radius: f64 = cycles()
                .zip(&grid)
                .map(|(k, &side)| (k as f64 / side as f64).powi(2))
                .sum();
            add(
                rings.cell_mut((longest * radius.sqrt()).round() as usize),
                &cell,
            );
        });
        let mut spectra = vec![(Space::Frequencies(""), all)];
        if last > 0 {
            let [same, opposite] = diagonals;
            spectra.push((Space::Frequencies(", along the main diagonal"), same));
            spectra.push((Space::Frequencies(", along the other diagonal"), opposite));
            spectra.push((Space::Rings, rings));
        }
        spectra
    }
}
