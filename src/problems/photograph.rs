//! The embedded pictures, and a problem on the photograph.
//!
//! The photograph is `camera.png` from scikit-image, by Lav Varshney (CC0).

use super::problem::{Problem, values};
use super::simulation::noisy;
use crate::error::error;
use crate::io::{Image, decode_image};
use crate::linalg::vector::dot;
use crate::operator::Convolution;
use crate::{Boundary, Field, Gaussian, Grid, Operator, Real, Result, Stencil, Term};

/// The names of the embedded texture exemplars.
pub const EXEMPLARS: [&str; 2] = ["grass", "gravel"];

/// One of the [`EXEMPLARS`]: 128×128 grey pixels from scikit-image, under CC0.
pub fn exemplar(name: &str) -> Result<Image> {
    match name {
        "grass" => decode_image(include_bytes!("../../assets/grass.png")),
        "gravel" => decode_image(include_bytes!("../../assets/gravel.png")),
        _ => Err(error!(Invalid, "there is no exemplar `{name}`")),
    }
}

/// The photograph in grey levels from 0 to 255. Each pixel is the mean over its square of the
/// original.
pub(super) fn photograph(size: usize) -> Result<Field<f64, 2>> {
    let image = decode_image(include_bytes!("../../assets/camera.png"))?;
    let side = image.rows();
    let pixels = image.plane(0, 0);
    // Along one axis, the old pixels under a new one, each with its share. Lengths are in units of
    // which an old pixel has `size`, and a new one `side`.
    let overlaps = |new: usize| {
        let start = new * side;
        let end = start + side;
        (start / size..end.div_ceil(size)).map(move |old| {
            let overlap = end.min((old + 1) * size) - start.max(old * size);
            (old, overlap as f64 / side as f64)
        })
    };
    Ok(Field::from_fn([size, size], |[row, column]| {
        let along_row = |old_row: usize| {
            overlaps(column)
                .map(|(old, share)| share * pixels[old_row * side + old])
                .sum::<f64>()
        };
        overlaps(row)
            .map(|(old, share)| share * along_row(old))
            .sum()
    }))
}

/// The noise has a standard deviation of one grey level. The prior's weight is the most likely one
/// for the photograph itself.
pub(super) fn deblur<T: Real>(size: usize) -> Result<Problem<T>> {
    let shape = [size, size];
    let grid = Grid::periodic(shape);
    let photograph = photograph(size)?;
    let level = photograph.as_slice().iter().sum::<f64>() / (size * size) as f64;
    let truth = photograph.map(|value| value - level);
    let q_truth = Gaussian::on(grid)
        .prior(Stencil::thin_plate())
        .build()?
        .apply_precision(&truth)?;
    // The weight n / xᵀQx maximises the prior density of x. The floor covers a constant x.
    let weight = (size * size) as f64 / dot(truth.as_slice(), q_truth.as_slice()).max(1.0);
    let psf = Field::filled([3, 3], 1.0 / 9.0);
    let data = noisy(&shape, Convolution::new(grid, &psf)?.map(&truth)?, 1.0, 1)?;
    let blurred = Term::measurement(
        Convolution::new(grid, &psf.map(T::of))?,
        values(data.clone()),
        1.0,
    );
    let terms = vec![
        Term::stencil(Stencil::thin_plate()).weighted(weight),
        blurred,
    ];
    Problem::new(&shape, Boundary::Periodic, terms)?.simulated(vec![data], truth.into_vec())
}
