//! The part of a page for a field in coordinates: its maps, and its variogram.

use super::map::{Map, Marks};
use super::{Page, Plot, range_of};
use crate::problems::Domain;

/// Adds the mean, the standard deviation and some titled draws, which share one colour scale.
pub(super) fn add_maps(
    page: &mut Page,
    domain: &Domain,
    [mean, sd]: [Option<(String, &[f64])>; 2],
    draws: &[(String, Vec<f64>)],
) {
    let data: Vec<f64> = domain
        .points
        .iter()
        .flat_map(|points| points.measured())
        .map(|datum| datum.1)
        .collect();
    let mut fields: Vec<&[f64]> = draws.iter().map(|(_, values)| &values[..]).collect();
    fields.push(&data);
    let range = range_of(&fields);
    let map = |title: &str, values, range, marks, is_wide| {
        let title = domain
            .quantity
            .iter()
            .fold(title.to_owned(), |title, quantity| {
                format!("{title}: {quantity}")
            });
        Map {
            title,
            domain,
            values,
            range,
            marks,
            is_wide,
        }
        .figure()
    };
    let mean =
        mean.map(|(title, mean)| map(&title, mean, range_of(&[mean, &data]), Marks::Values, true));
    let sd = sd.map(|(title, sd)| map(&title, sd, (0.0, range_of(&[sd]).1), Marks::Places, true));
    page.figures(mean.into_iter().chain(sd));
    page.figures(
        draws
            .iter()
            .map(|(title, values)| map(title, values, range, Marks::Values, false)),
    );

    let bins = domain
        .field
        .iter()
        .flat_map(|field| field.variogram().unwrap_or_default());
    let bins: Vec<_> = bins.collect();
    if bins.len() < 2 {
        return;
    }
    let column = |of: fn(&crate::geo::Bin) -> f64| Vec::from_iter(bins.iter().map(of));
    let distances = column(|bin| bin.distance);
    let plot = Plot::new("Variogram", "distance", "half the mean squared difference")
        .line("model", &distances, &column(|bin| bin.model))
        .points("data", &distances, &column(|bin| bin.data));
    page.heading("Does the model fit the data?");
    page.paragraph(
        "The points should follow the line, which is what the kernel and the data's noise predict \
         for the same pairs of data. Points at long distances scatter widely even when the model is right.",
    );
    page.figures([plot.include_y(0.0, 0.0).wide().figure()]);
}
