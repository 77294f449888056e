//! Where a model's sites and points lie: the coordinates in a model file.

use std::path::Path;

use super::section::Section;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::geo::{DEGREES, Points, RandomField, Sites};
use crate::io::Reader;
use crate::{Error, Result};

pub(super) const DOMAIN_KEYS: [&str; 5] = ["origin", "spacing", "sites", "coordinates", "epsg"];

/// The keys that go with `points`.
pub(super) const POINT_KEYS: [&str; 3] = ["coordinates", "value", "transform"];

/// What maps and georeferenced results need.
#[derive(Clone)]
pub(crate) struct Domain {
    pub sites: Sites,
    /// The names of the coordinates.
    pub names: Vec<String>,
    #[cfg_attr(not(feature = "run"), allow(dead_code))]
    pub epsg: Option<u16>,
    pub points: Vec<Points>,
    /// Absent unless a kernel takes the points.
    pub field: Option<RandomField>,
    /// What the values are, such as `log zinc`.
    pub quantity: Option<String>,
}

impl Domain {
    /// The shape of the sites, and their domain if the file has coordinates, or `needs` them.
    pub(super) fn read(
        top: &Section,
        needs: bool,
        reader: &mut Reader,
    ) -> Result<(Vec<usize>, Option<Self>)> {
        for key in ["shape", "origin", "spacing"] {
            top.one_of(&[key, "sites"])?;
        }
        let names = top.columns("coordinates")?;
        let sites = if let Some(path) = top.path("sites")? {
            let Some(names) = &names else {
                return Err(error!(File, "`sites` needs `coordinates`")
                    .advice("Name its columns, as in `coordinates = [\"x\", \"y\"]`."));
            };
            Sites::scattered(names.len(), &complete_columns(&path, names, reader)?)?
        } else {
            let Some(shape) = top.sizes("shape")? else {
                return Err(error!(File, "`shape` is missing")
                    .advice("Begin with a line such as `shape = [128, 128]`."));
            };
            shape::checked_len(&shape)?;
            if !needs && !DOMAIN_KEYS.iter().any(|key| top.has(key)) {
                return Ok((shape, None));
            }
            let for_each_axis = |key: &str, default: f64| -> Result<Vec<f64>> {
                let values = top.numbers(key)?.unwrap_or(vec![default]);
                Ok(if let [value] = values[..] {
                    vec![value; shape.len()]
                } else {
                    values
                })
            };
            Sites::grid(
                &shape,
                &for_each_axis("origin", 0.0)?,
                &for_each_axis("spacing", 1.0)?,
            )?
        };
        let epsg = match top.sizes("epsg")?.as_deref() {
            None => None,
            Some(&[code @ 1024..=32766]) => Some(code as u16),
            Some(_) => return Err(error!(File, "`epsg` must be one code from 1024 to 32766")),
        };
        let names = names.unwrap_or_else(|| {
            ["x", "y", "z"][..sites.axes()]
                .iter()
                .map(|&name| name.into())
                .collect()
        });
        let domain = Self {
            names,
            epsg,
            points: Vec::new(),
            field: None,
            quantity: None,
            sites,
        };
        domain.check_names(&domain.names)?;
        Ok((domain.sites.shape().to_vec(), Some(domain)))
    }

    fn check_names(&self, names: &[String]) -> Result<()> {
        let axes = self.sites.axes();
        ensure!(
            names.len() == axes,
            Shape,
            "`coordinates` names {} columns, but the sites have {axes} axes",
            names.len()
        );
        ensure!(
            (1..axes).all(|at| !names[..at].contains(&names[at])),
            File,
            "`coordinates` names a column twice"
        );
        Ok(())
    }

    /// Reads a term with `points`.
    pub(super) fn read_points(
        &mut self,
        section: &Section,
        reader: &mut Reader,
        warnings: &mut Vec<String>,
    ) -> Result<Points> {
        let path = section.path("points")?.unwrap_or_default();
        let mut names = section
            .columns("coordinates")?
            .unwrap_or_else(|| self.names.clone());
        self.check_names(&names)?;
        let axes = names.len();
        let Some([value]) = section
            .columns("value")?
            .and_then(|value| <[String; 1]>::try_from(value).ok())
        else {
            return Err(error!(
                File,
                "`points` needs `value`, the name of one column"
            ));
        };
        let name = section.name("transform")?;
        let transform = transform_named(name.as_deref())?;
        let is_degrees = |name: &String| {
            ["lon", "lng", "long", "longitude", "lat", "latitude"].contains(&&*name.to_lowercase())
        };
        warnings.extend(names.iter().any(is_degrees).then(|| DEGREES.into()));
        if self.points.is_empty()
            && self.sites.spacing().is_some()
            && names[0].parse::<usize>().is_err()
        {
            self.names.clone_from(&names);
        }
        self.quantity.get_or_insert(
            name.iter()
                .filter(|&name| name != "none")
                .fold(value.clone(), |value, name| format!("{name} {value}")),
        );
        names.push(value.clone());
        let weight = section.number("weight")?.unwrap_or(1.0);
        ensure!(
            weight > 0.0,
            Invalid,
            "`weight` must be positive, not {weight}"
        );
        let shared = match section.is_text("precision") {
            true => None,
            false => Some(section.number("precision")?.unwrap_or(f64::INFINITY)),
        };
        ensure!(
            shared.is_none_or(|precision| precision > 0.0),
            Invalid,
            "`precision` must be positive"
        );
        if shared.is_none() {
            names.extend(section.columns("precision")?.unwrap_or_default());
        }

        let (table, lines) = reader.columns_with_lines(&path, &names)?;
        let (mut coordinates, mut values, mut precisions) = (Vec::new(), Vec::new(), Vec::new());
        for (row, &line) in table.values().chunks_exact(names.len()).zip(&lines) {
            if row[axes].is_nan() {
                continue;
            }
            let in_line =
                |error: Error| error.context(format_args!("{}: line {line}", path.display()));
            require_finite(&row[..=axes], &names).map_err(in_line)?;
            if !transform(row[axes]).is_finite() {
                let error = error!(
                    Invalid,
                    "`{value}` is {}, which has no {}",
                    row[axes],
                    name.unwrap_or_default()
                );
                return Err(in_line(error).advice("Write NA to leave it out, or a small positive value such as half the detection limit."));
            }
            let precision = shared.unwrap_or(row[names.len() - 1]);
            if precision.is_nan() || precision < 0.0 {
                return Err(in_line(error!(
                    Invalid,
                    "a precision cannot be {precision}"
                )));
            }
            coordinates.extend(&row[..axes]);
            values.push(transform(row[axes]));
            precisions.push(weight * precision);
        }
        ensure!(
            !values.is_empty(),
            File,
            "{}: no row has a value for `{value}`",
            path.display()
        );
        if values.len() < lines.len() {
            warnings.push(format!(
                "{}: {} of {} rows have no `{value}`, and were left out",
                path.display(),
                lines.len() - values.len(),
                lines.len()
            ));
        }
        let points = Points::new(axes, &coordinates, &values)?.with_precisions(&precisions)?;
        self.points.push(points.clone());
        Ok(points)
    }
}

fn transform_named(name: Option<&str>) -> Result<fn(f64) -> f64> {
    Ok(match name {
        None | Some("none") => |value| value,
        Some("log") => f64::ln,
        Some("log10") => f64::log10,
        Some("sqrt") => f64::sqrt,
        Some(name) => {
            return Err(error!(File, "unknown transform `{name}`")
                .advice("The transforms are log, log10, sqrt and none."));
        }
    })
}

/// Columns in which every row must have a number, one row after another.
fn complete_columns(path: &Path, names: &[String], reader: &mut Reader) -> Result<Vec<f64>> {
    let (table, lines) = reader.columns_with_lines(path, names)?;
    for (row, line) in table.values().chunks_exact(names.len()).zip(lines) {
        require_finite(row, names)
            .map_err(|error| error.context(format_args!("{}: line {line}", path.display())))?;
    }
    Ok(table.into_values())
}

fn require_finite(row: &[f64], names: &[String]) -> Result<()> {
    match row.iter().zip(names).find(|cell| !cell.0.is_finite()) {
        Some((value, name)) if value.is_nan() => Err(error!(NotFinite, "`{name}` is missing")),
        Some((value, name)) => Err(error!(NotFinite, "`{name}` is {value}")),
        None => Ok(()),
    }
}
