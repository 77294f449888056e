//! Compares an operator's matrix and symbol with its map. Samplers use whichever suits them, so
//! forms that disagree would give each sampler a law of its own.

use super::{Operator, Sealed, Symbol};
use crate::error::ensure;
use crate::field::{shape, widen};
use crate::linalg::fft::Fft;
use crate::linalg::{sparse, vector};
use crate::{Noise, Real, Result, Scratch, Stream};

pub(crate) fn check_forms<T: Real>(operator: &dyn Operator<T>) -> Result<()> {
    if operator.is_built_in(Sealed) {
        return Ok(());
    }
    let (matrix, symbol) = (operator.sparse(), operator.symbol());
    if matrix.is_none() && symbol.is_none() {
        return Ok(());
    }
    let (inputs, outputs) = (operator.input_len(), operator.output_len());
    let (mut x, mut y) = (vec![T::zero(); inputs], vec![T::zero(); outputs]);
    Stream::new(0, 1).fill_normal(&mut x);
    operator.try_apply(&x, &mut y, &mut Scratch::new())?;
    let (x, y) = (widen(&x), widen(&y));
    // As for the adjoint.
    let tolerance = (256.0 * T::EPS).max(1e-10);
    let compare = |form: &str, mut product: Vec<f64>| {
        vector::add_scaled(&mut product, -1.0, &y);
        let (gap, size) = (vector::dot(&product, &product), vector::dot(&y, &y));
        ensure!(
            gap <= tolerance * tolerance * size,
            Invalid,
            "the operator's `{form}` disagrees with its `apply`: on a random field they differ by \
             {:.1e} of the result",
            (gap / size).sqrt()
        );
        Ok(())
    };
    if let Some(matrix) = matrix {
        let (rows, columns) = (matrix.nrows(), matrix.ncols());
        ensure!(
            (rows, columns) == (outputs, inputs),
            Shape,
            "the operator's `sparse` is {rows}×{columns}, where {outputs}×{inputs} is needed"
        );
        let mut product = vec![0.0; outputs];
        sparse::add_product(&mut product, 1.0, &matrix, &x);
        compare("sparse", product)?;
    }
    if let Some(symbol) = symbol {
        let product = apply_symbol(&symbol, operator.input_shape(), &x)?;
        ensure!(
            product.len() == outputs,
            Shape,
            "the operator's `symbol` gives {} values, where `apply` gives {outputs}",
            product.len()
        );
        // One that departs from its symbol near the edges is only preconditioned by it.
        if symbol.exact {
            compare("symbol", product)?;
        }
    }
    Ok(())
}

fn apply_symbol(symbol: &Symbol, grid: &[usize], x: &[f64]) -> Result<Vec<f64>> {
    let mut product = Vec::new();
    for band in &symbol.bands {
        let mut field = x.to_vec();
        let mut fits = band.picks.iter().flat_map(|picks| picks.iter());
        ensure!(
            fits.all(|&site| (site as usize) < x.len())
                && band
                    .filter
                    .iter()
                    .all(|filter| shape::len(&filter.shape) == x.len()),
            Shape,
            "the operator's `symbol` is for another grid than {}",
            shape::text(grid)
        );
        if let Some(filter) = &band.filter {
            let sites = x.len() as f64;
            Fft::new(&filter.shape).filter(&mut field, &mut Scratch::new(), |spectrum| {
                vector::update(spectrum, &filter.gains, |value, gain| value * gain / sites);
            });
        }
        match &band.picks {
            Some(picks) => product.extend(picks.iter().map(|&site| field[site as usize])),
            None => product.append(&mut field),
        }
    }
    Ok(product)
}
