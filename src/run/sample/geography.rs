//! The results of a field in coordinates: files for a GIS, the trend, and the mesh's error.

use std::io::{BufWriter, Write};

use serde_json::{Value, json};

use crate::compare::trial::if_able;
use crate::field::narrow;
use crate::geo::spread;
use crate::io::{read_array, replace, write_geotiff};
use crate::problems::{Domain, Problem};
use crate::report::posterior::Moment;
use crate::report::text::csv;
use crate::report::{Document, estimate};
use crate::run::lifecycle::Run;
use crate::sampler::spatial::coefficients;
use crate::{ErrorKind, Guarantee, Real, Result};

/// More draws or values than this are kept in `draws.npy` alone.
const MAX_DRAWS: usize = 1000;
const MAX_VALUES: usize = 1 << 24;

/// Beyond this many data, an exact trend would take longer than an approximate sampler's draws.
const FEW_DATA: usize = 2000;

/// `None` if it would not fit in memory.
pub fn if_affordable<V>(outcome: Result<V>) -> Result<Option<V>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::TooLarge => Ok(None),
        outcome => if_able(outcome),
    }
}

/// Writes GeoTIFFs for a grid of two axes, and a table for a line or for scattered sites.
pub fn write<T: Real>(
    domain: &Domain,
    moments: [Option<&Moment>; 2],
    stored: usize,
    document: &mut Document,
    run: &mut Run,
) -> Result<()> {
    let sites = &domain.sites;
    if sites.shape().len() == 3 {
        return Ok(());
    }
    let draws = match stored {
        1..=MAX_DRAWS if stored * sites.len() <= MAX_VALUES => {
            read_array(run.path("draws.npy")?)?.into_values()
        }
        0 => Vec::new(),
        _ => {
            document.page.paragraph(
                "There are too many draws to write with their coordinates. They are in draws.npy.",
            );
            Vec::new()
        }
    };
    let [mean, sd] = moments.map(|moment| moment.map_or(&[][..], |moment| &moment.values));
    let mut fields = vec![("mean".to_owned(), mean), ("sd".to_owned(), sd)];
    if sites.shape().len() == 2 {
        fields.push(("draws".into(), &draws));
        for (name, values) in fields.iter().filter(|field| !field.1.is_empty()) {
            write_geotiff(
                run.path(&format!("{name}.tif"))?,
                sites,
                domain.epsg,
                &narrow::<T>(values),
            )?;
        }
        return Ok(());
    }
    fields.retain(|field| !field.1.is_empty());
    fields.extend(
        draws
            .chunks_exact(sites.len())
            .enumerate()
            .map(|(draw, values)| (format!("draw_{draw}"), values)),
    );
    let names = domain
        .names
        .iter()
        .chain(fields.iter().map(|field| &field.0));
    let header: Vec<String> = names.map(|name| csv(name).to_string()).collect();
    replace(&run.path("results.csv")?, |file| {
        let mut file = BufWriter::new(file);
        writeln!(file, "{}", header.join(","))?;
        for (site, place) in sites.iter().enumerate() {
            write!(file, "{:?}", place[0])?;
            for value in place[1..sites.axes()]
                .iter()
                .chain(fields.iter().map(|field| &field.1[site]))
            {
                write!(file, ",{value:?}")?;
            }
            writeln!(file)?;
        }
        file.flush()
    })
}

/// What a report says of a model in coordinates.
#[derive(Default)]
pub struct Description {
    pub facts: Vec<(&'static str, String)>,
    pub json: Value,
}

/// The number of points, the trend and the mesh.
pub fn describe<T: Real>(
    problem: &Problem<T>,
    guarantee: Guarantee,
    run: &mut Run,
) -> Result<Description> {
    let Some(domain) = &problem.domain else {
        return Ok(Description::default());
    };
    let (mut facts, mut json) = (Vec::new(), json!({}));
    let model = &problem.gaussian().model;
    let most = if guarantee == Guarantee::Approximate {
        FEW_DATA
    } else {
        usize::MAX
    };
    let points = domain
        .points
        .iter()
        .flat_map(|points| points.measured())
        .count();
    facts.extend((points > 0).then(|| ("points", points.to_string())));
    json["points"] = json!(points);
    let trend = match problem.mesh_field() {
        Some(field) => if_affordable(field.trend())?.map(|trend| (trend, true)),
        None if model.is_spatial() => {
            if_affordable(model.spatial_law().and_then(|law| coefficients(&law, most)))?
        }
        None => None,
    };
    if let Some((trend, is_exact)) = trend.filter(|(trend, _)| !trend.is_empty()) {
        let source = if is_exact { "exact" } else { "approximate" };
        let names = std::iter::once("constant").chain(domain.names.iter().map(String::as_str));
        let (mut texts, mut entries) = (Vec::new(), Vec::new());
        for (name, beta) in names.zip(trend) {
            texts.push(format!("{name} {}", estimate(beta.mean, beta.sd)));
            entries.push(json!({"name": name, "mean": beta.mean, "sd": beta.sd, "source": source}));
        }
        facts.push(("trend", format!("{} ({source})", texts.join(", "))));
        json["trend"] = entries.into();
    }
    if let Some(field) = problem.mesh_field() {
        facts.push(("mesh", format!("{} vertices", field.vertices())));
        json["mesh"] = json!({"vertices": field.vertices()});
        json["mesh"]["sites_outside"] = json!(field.outside().len());
        // Data may hold a field whose prior alone is too ill-conditioned to factor.
        let ratios = field.variance_ratios().inspect_err(|error| {
            run.warn(format!(
                "the prior's variance on the mesh is not reported: {error}"
            ))
        });
        if let Ok(ratios) = ratios {
            let [least, median, most] = spread(&ratios);
            facts.push((
                "its variance",
                format!("{least:.3} to {most:.3} times the kernel's, with a median of {median:.3}"),
            ));
            json["mesh"]["variance_ratio"] =
                json!({"least": least, "median": median, "most": most});
        }
        for warning in field.accuracy_warnings() {
            run.warn(warning);
        }
    }
    Ok(Description { facts, json })
}
