//! Pictures by which to judge one restored channel.

use super::heatmap::Heatmap;
use super::restoration::central_row;
use super::{Figure, Palette, field_figure};
use crate::Field;
use crate::imaging::Scene;
use crate::linalg::vector::quantile;

/// The share of the pixels that may lie beyond each end of a scale. A few hot ones would otherwise
/// leave the rest black.
const TAIL: f64 = 0.001;

/// The data, the mean, its standard deviation, the residuals, the central row and the PSF.
///
/// A volume shows its middle plane, and a section along its middle row.
pub fn scene_figures(
    scene: &Scene,
    frames: &[Field<f64, 2>],
    truth: Option<&[f64]>,
) -> Vec<Figure> {
    let [depth, rows, columns] = scene.mean.shape();
    let middle = depth / 2;
    let plane = |field: &Field<f64, 3>| {
        let [_, rows, columns] = field.shape();
        field.as_slice()[middle * rows * columns..][..rows * columns].to_vec()
    };
    let (mean, sd, residuals) = (
        plane(&scene.mean),
        plane(&scene.sd),
        plane(&scene.residuals),
    );
    let ends =
        |values: &[f64]| [TAIL, 1.0 - TAIL].map(|level| quantile(values.iter().copied(), level));
    let data = &frames[middle];
    let greys = ends(truth.unwrap_or(if data.iter().any(|value| value.is_nan()) {
        data.as_slice()
    } else {
        &mean
    }));
    let picture = |title: &str,
                   [rows, columns]: [usize; 2],
                   values: &[f64],
                   [low, high]: [f64; 2],
                   palette| {
        Heatmap::new(title, rows, columns, values)
            .range(low, high)
            .palette(palette)
            .wide()
            .figure()
    };
    let which = match (depth, frames.len()) {
        (1, 1) => String::new(),
        (1, _) => ", first frame".into(),
        _ => format!(", plane {middle}"),
    };
    let mut figures = vec![
        picture(
            &format!("Data{which}"),
            data.shape(),
            data.as_slice(),
            greys,
            Palette::Grey,
        ),
        picture("Mean", [rows, columns], &mean, greys, Palette::Grey),
    ];
    if depth > 1 {
        let section = |value: &dyn Fn(usize, usize) -> f64| {
            Field::from_fn([depth, columns], |[plane, column]| value(plane, column)).into_vec()
        };
        let of_data = section(&|plane, column| frames[plane][[rows / 2, column]]);
        let of_mean = section(&|plane, column| scene.mean[[plane, rows / 2, column]]);
        for (name, values) in [("Data", of_data), ("Mean", of_mean)] {
            let title = format!("{name}, row {} of every plane", rows / 2);
            let section = Heatmap::new(title, depth, columns, &values).in_depth();
            figures.push(
                section
                    .range(greys[0], greys[1])
                    .palette(Palette::Grey)
                    .wide()
                    .figure(),
            );
        }
    }
    let reach = 4.0 * scene.noise_sd;
    // From zero, so that a flat map looks flat.
    let sds = [0.0, ends(&sd)[1]];
    figures.extend([
        picture(
            "Standard deviation",
            [rows, columns],
            &sd,
            sds,
            Palette::Viridis,
        ),
        picture(
            &format!("Residuals{which}"),
            data.shape(),
            &residuals,
            [-reach, reach],
            Palette::Diverging,
        ),
    ]);
    figures
        .extend(truth.map(|truth| picture("Truth", [rows, columns], truth, greys, Palette::Grey)));
    figures.push(central_row([rows, columns], &mean, &sd, truth));
    figures.push(field_figure(
        "PSF",
        scene.psf.shape(),
        scene.psf.values(),
        None,
        Palette::Viridis,
    ));
    figures
}
