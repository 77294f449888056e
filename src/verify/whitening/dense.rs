//! A small model's white coordinates, turned so that each belongs to a site.
//!
//! With the reference's whitener factored as `W = O R`, for an orthogonal `O`, `R e` is white too.
//! `R` is triangular, so its `i`-th value is what is new in site `i`, given the later sites.

use nalgebra::{DMatrix, DMatrixView};

use super::image::{Image, Layout, Visit, Whitening};
use crate::verify::directions::precision_bound;
use crate::{Noise, Result, Scratch, Stream};

pub(in crate::verify) struct Triangular {
    /// `R`, with a row for each site.
    matrix: DMatrix<f64>,
    /// The sites whose rows are empty.
    spare: Vec<usize>,
    image: [Image; 1],
}

impl Triangular {
    /// `None` if the rank is so low that the values could not be tied to sites.
    pub(in crate::verify) fn new(whitener: &DMatrix<f64>, moving: &[bool]) -> Option<Self> {
        let (rank, sites) = whitener.shape();
        let free: Vec<usize> = (0..sites).filter(|&site| moving[site]).collect();
        if rank == 0 || rank > free.len() || 10 * rank < 9 * free.len() {
            return None;
        }
        // The columns of fixed sites are left out, since their residuals are zero.
        let r = whitener.select_columns(&free).qr().unpack_r();
        let mut matrix = DMatrix::zeros(sites, sites);
        for row in 0..rank {
            let sign = r[(row, row)].signum();
            for column in row..free.len() {
                matrix[(free[row], free[column])] = sign * r[(row, column)];
            }
        }
        let spare = (0..sites).filter(|&site| !moving[site] || site > free[rank - 1]);
        let image = Image {
            layout: Layout::Sites { subtrees: None },
            precision_bound: precision_bound(&matrix),
            error: 0.0,
        };
        Some(Self {
            matrix,
            spare: spare.collect(),
            image: [image],
        })
    }
}

impl Whitening for Triangular {
    fn images(&self) -> &[Image] {
        &self.image
    }

    fn whiten(
        &self,
        residuals: &[f64],
        noise: &mut Stream,
        _: &mut Scratch<f64>,
        visit: &mut Visit,
    ) -> Result<()> {
        let sites = self.matrix.nrows();
        let mut white =
            &self.matrix * DMatrixView::from_slice(residuals, sites, residuals.len() / sites);
        for draw in white.as_mut_slice().chunks_exact_mut(sites) {
            for &site in &self.spare {
                noise.fill_normal(&mut draw[site..=site]);
            }
        }
        visit(0, white.as_slice());
        Ok(())
    }
}
