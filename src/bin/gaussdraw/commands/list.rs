//! `gaussdraw list`.

use gaussdraw::Method;
use gaussdraw::problems::NAMED;
use gaussdraw::reproduce::experiments;
use serde_json::{Value, json};

/// Each sampler's name, summary and options.
fn samplers() -> Vec<(&'static str, &'static str, Vec<&'static str>)> {
    let auto = "picks a sampler from the model's structure, and says why";
    let mut samplers = vec![("auto", auto, Vec::new())];
    for method in Method::ALL {
        samplers.push((method.name(), method.summary(), method.options()));
    }
    samplers
}

pub fn text() -> String {
    let mut problems = vec![("problem", "size".to_owned())];
    for named in NAMED {
        problems.push((named.name, format!("{:4}  {}", named.size, named.summary)));
    }
    let mut methods = vec![("sampler", String::new())];
    for (name, summary, options) in samplers() {
        methods.push((name, summary.to_owned()));
        if !options.is_empty() {
            methods.push(("", format!("  options: {}", options.join(", "))));
        }
    }
    let mut published = vec![("experiment", String::new())];
    for entry in experiments() {
        published.push((entry.name, entry.title.to_owned()));
    }
    [problems, methods, published].map(aligned).join("\n")
}

fn aligned(rows: Vec<(&str, String)>) -> String {
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let mut text = String::new();
    for (name, rest) in rows {
        text += format!("{name:width$}  {rest}").trim_end();
        text.push('\n');
    }
    text
}

pub fn json() -> String {
    let problems: Value = NAMED
        .iter()
        .map(|named| json!({ "name": named.name, "size": named.size, "summary": named.summary }))
        .collect();
    let samplers: Value = samplers()
        .iter()
        .map(|(name, about, options)| json!({ "name": name, "summary": about, "options": options }))
        .collect();
    let experiments: Value = experiments()
        .iter()
        .map(|entry| json!({ "name": entry.name, "summary": entry.title }))
        .collect();
    let all = json!({ "problems": problems, "samplers": samplers, "experiments": experiments });
    format!("{all:#}")
}
