//! Short facts about a run, as text.

use super::text::printable;

/// A sampler's name, with the reason if `auto` chose it.
pub fn sampler_text(name: &str, reason: Option<&str>) -> String {
    match reason {
        Some(reason) => format!("{name}, because {reason}"),
        None => name.to_owned(),
    }
}

/// "500" if all the counts are that, and otherwise "400 to 500".
pub fn count_range(counts: &[usize]) -> String {
    let least = counts.iter().min().unwrap_or(&0);
    let most = counts.iter().max().unwrap_or(&0);
    if least == most {
        most.to_string()
    } else {
        format!("{least} to {most}")
    }
}

/// One line for each fact, with the values aligned.
pub fn facts_text(facts: &[(&str, String)]) -> String {
    let widths = facts.iter().map(|(key, _)| key.chars().count());
    let width = widths.max().unwrap_or(0);
    facts
        .iter()
        .map(|(key, value)| format!("{key:width$}  {}\n", printable(value)))
        .collect()
}
