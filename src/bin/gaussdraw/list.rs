//! `gaussdraw list`.

use gaussdraw::problems::NAMED;
use gaussdraw::{Method, Result};
use serde_json::json;

use crate::arguments::Common;
use crate::commands::reproduce::REPRODUCTIONS;
use crate::{Status, console};
use gaussdraw::report::Table;

pub fn run(common: &Common) -> Result<Status> {
    let mut problems = Table::new(["problem", "size", ""]).align_right([1]);
    NAMED
        .iter()
        .for_each(|named| problems.row([named.name, &named.size.to_string(), named.summary]));
    let auto = (
        "auto",
        "picks a sampler from the model's structure, and says why",
    );
    let methods: Vec<_> = [auto]
        .into_iter()
        .chain(
            Method::ALL
                .iter()
                .map(|method| (method.name(), method.summary())),
        )
        .collect();
    let mut samplers = Table::new(["sampler", ""]);
    methods
        .iter()
        .for_each(|&(name, summary)| samplers.row([name, summary]));
    let mut experiments = Table::new(["experiment", ""]);
    REPRODUCTIONS
        .iter()
        .for_each(|entry| experiments.row([entry.name, entry.title]));
    let json = json!({
        "problems": NAMED.iter().map(|named| json!({ "name": named.name, "size": named.size, "summary": named.summary })).collect::<Vec<_>>(),
        "samplers": methods.iter().map(|(name, summary)| json!({ "name": name, "summary": summary })).collect::<Vec<_>>(),
        "experiments": REPRODUCTIONS.iter().map(|entry| json!({ "name": entry.name, "summary": entry.title })).collect::<Vec<_>>(),
    });
    console::results(
        common,
        &[problems, samplers, experiments]
            .map(|table| table.text())
            .join("\n"),
        &json,
    )?;
    Ok(Status::Done)
}
