//! Coordinates that look mistaken: far from the sites, in the wrong order, or in degrees.

use crate::Result;
use crate::error::error;
use crate::model::spatial::{Cloud, Point, Sites};

pub(crate) const DEGREES: &str = "the coordinates look like degrees of longitude and latitude, but \
    they are treated as distances on a plane, and ranges are in the same units. Project them first, \
    for example to UTM.";

/// The warnings about data at these places. It is an error if all are far from a grid.
pub(super) fn of_coordinates(places: &Cloud, sites: &Sites, reach: f64) -> Result<Vec<String>> {
    let (axes, count) = (sites.axes(), places.len());
    let of_sites = sites.bounds();
    let mut warnings = Vec::new();
    if count == 0 {
        return Ok(warnings);
    }
    let of_data = Cloud::bounds(places.iter());
    let in_degrees = axes > 1 && count > 2 && are_like_degrees(of_data, reach);
    let limit = reach.max(Cloud::diagonal(of_sites));
    let is_far = |place: &Point| distance(of_sites, *place) > limit;
    let outside = |place: &Point| distance(of_sites, *place) > 0.0;
    let swapped = || places.iter().map(|[x, y, z]| [y, x, z]);
    let are_swapped = axes > 1
        && 2 * places.iter().filter(outside).count() > count
        && 10 * swapped().filter(outside).count() < count;
    let far = places.iter().filter(is_far).count();
    let span = |[low, high]: [Point; 2]| format!("from {:?} to {:?}", &low[..axes], &high[..axes]);
    let order = "They would fit with their first two coordinates swapped. Axis k of a grid follows \
                 coordinate k.";
    if far == count && sites.spacing().is_some() {
        let advice = match (are_swapped, in_degrees) {
            (true, _) => order,
            (_, true) => "Their coordinates look like degrees. Project them to the grid's system.",
            _ => "Check `origin`, `spacing` and the units of the coordinates.",
        };
        let (data, grid) = (span(of_data), span(of_sites));
        return Err(error!(
            Invalid,
            "all points lie far outside the grid: they reach {data}, and it {grid}"
        )
        .advice(advice));
    }
    if are_swapped {
        warnings.push(format!("most points lie outside the sites. {order}"));
    } else if let Some(first) = places.iter().find(is_far) {
        warnings.push(format!(
            "{far} of {count} points lie far outside the sites, which reach {}. The first is at {:?}.",
            span(of_sites),
            &first[..axes]
        ));
    }
    warnings.extend(in_degrees.then(|| DEGREES.into()));
    Ok(warnings)
}

fn distance([low, high]: [Point; 2], place: Point) -> f64 {
    let nearest = [0, 1, 2].map(|axis| place[axis].clamp(low[axis], high[axis]));
    Cloud::diagonal([place, nearest])
}

/// Small numbers are common. Degrees also lie well away from zero, or come with a range in metres.
fn are_like_degrees([low, high]: [Point; 2], reach: f64) -> bool {
    let [x, y] = [0, 1].map(|axis| low[axis].abs().max(high[axis].abs()));
    let extent = (high[0] - low[0]).max(high[1] - low[1]);
    x.max(y) <= 360.0
        && x.min(y) <= 90.0
        && extent > 0.0
        && (x.max(y) > 5.0 * extent || reach > 300.0 * extent)
}
