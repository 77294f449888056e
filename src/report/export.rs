//! A comparison for a paper: a CSV file.

use serde_json::Value;

use super::text;

/// The columns, and where each stands in a sampler's JSON. Scripts read them by position, so new
/// ones go last.
const COLUMNS: [(&str, &str); 26] = [
    ("problem", "/problem"),
    ("unknowns", "/unknowns"),
    ("sampler", "/name"),
    ("rank", "/rank"),
    ("guarantee", "/guarantee"),
    ("verdict", "/verdict"),
    ("mean_error", "/mean_error"),
    ("covariance_error", "/covariance_error"),
    ("errors_are_exact", "/errors_are_exact"),
    ("energy_ratio", "/energy_ratio"),
    ("largest_state", "/largest_state"),
    ("setup_seconds", "/seconds/setup"),
    ("draw_seconds", "/seconds/draw"),
    ("effective_draw_seconds", "/seconds/effective_draw"),
    ("memory_bytes", "/memory_bytes"),
    ("kl", "/kl"),
    ("kl_lower", "/kl_lower"),
    (
        "effective_draw_seconds_low",
        "/seconds/effective_draw_range/0",
    ),
    (
        "effective_draw_seconds_high",
        "/seconds/effective_draw_range/1",
    ),
    ("repeats", "/repeats"),
    ("autocorrelation_time", "/autocorrelation_time"),
    ("products", "/products"),
    ("acceptance", "/acceptance"),
    ("preconditioner", "/preconditioner"),
    ("threads", "/threads"),
    ("processor", "/processor"),
];

/// A line for each sampler, from its JSON.
pub fn csv(samplers: &[Value]) -> String {
    let mut lines = COLUMNS.map(|(header, _)| header).join(",") + "\n";
    for sampler in samplers {
        let cells = COLUMNS.map(|(_, pointer)| match sampler.pointer(pointer) {
            None | Some(Value::Null) => String::new(),
            Some(Value::String(cell)) => text::csv(cell),
            Some(number) => number.to_string(),
        });
        lines += &(cells.join(",") + "\n");
    }
    lines
}
