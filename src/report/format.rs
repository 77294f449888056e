//! Quantities as a reader wants them.

/// Three significant digits, in exponent form below 0.001 and from 100000 up.
pub fn number(value: f64) -> String {
    if value == 0.0 {
        return "0".into();
    }
    // Round first: 9.996 has one decimal fewer than 9.994.
    let scientific = format!("{value:.2e}");
    let exponent = scientific.split_once('e').map(|(_, e)| e.parse::<i32>());
    match (exponent, scientific.parse::<f64>()) {
        (Some(Ok(exponent @ -3..=4)), Ok(rounded)) => {
            format!("{rounded:.*}", (2 - exponent).max(0) as usize)
        }
        _ => scientific,
    }
}

/// A value and its uncertainty, to the second digit of the uncertainty.
pub fn estimate(value: f64, uncertainty: f64) -> String {
    let power = value.abs().log10().floor();
    let last = uncertainty.log10().floor() - 1.0;
    match power {
        _ if !(power - last).is_finite() => format!("{} ± {}", number(value), number(uncertainty)),
        -2.0..5.0 => format!("{value:.0$} ± {uncertainty:.0$}", (-last).max(0.0) as usize),
        _ => format!(
            "({})e{power}",
            estimate(value / 10f64.powf(power), uncertainty / 10f64.powf(power))
        ),
    }
}

/// A time in the unit that suits it, from nanoseconds to hours.
pub fn duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    let minutes = (seconds / 60.0).round() as u64;
    match seconds {
        1e-12..59.95 => with_unit(seconds * 1e9, &["ns", "µs", "ms", "s"]),
        59.95..3599.5 => format!("{} min {:02} s", whole / 60, whole % 60),
        3599.5..1e9 => format!("{} h {:02} min", minutes / 60, minutes % 60),
        _ => format!("{} s", number(seconds)),
    }
}

/// A size in decimal units: 1 kB is 1000 bytes.
pub fn bytes(count: u64) -> String {
    match count {
        0..1000 => format!("{count} B"),
        _ => with_unit(count as f64, &["B", "kB", "MB", "GB", "TB", "PB", "EB"]),
    }
}

/// Each of `units` is a thousand times the one before.
fn with_unit(value: f64, units: &[&str]) -> String {
    match units {
        [_, larger @ ..] if value >= 999.5 && !larger.is_empty() => with_unit(value / 1e3, larger),
        [unit, ..] => format!("{} {unit}", number(value)),
        [] => number(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let plain = [-0.0, 1.0, 9.996, -0.001234, 12345.0].map(number);
        assert_eq!(plain, ["0", "1.00", "10.0", "-0.00123", "12300"]);
        let extreme = [99999.0, 1.234e-4, f64::NAN, f64::NEG_INFINITY].map(number);
        assert_eq!(extreme, ["1.00e5", "1.23e-4", "NaN", "-inf"]);
    }

    #[test]
    fn an_estimate_stops_at_the_second_digit_of_its_uncertainty() {
        let texts = [(7.4561, 0.0412), (0.0012341, 1.63e-5), (3.0, 0.0)]
            .map(|(value, sd)| estimate(value, sd));
        assert_eq!(texts, ["7.456 ± 0.041", "(1.234 ± 0.016)e-3", "3.00 ± 0"]);
    }

    #[test]
    fn rounding_carries_into_the_next_unit() {
        let short = [0.0, 2.5e-5, 0.9996, f64::NAN].map(duration);
        assert_eq!(short, ["0 s", "25.0 µs", "1.00 s", "NaN s"]);
        let long = [59.97, 125.0, 3599.7].map(duration);
        assert_eq!(long, ["1 min 00 s", "2 min 05 s", "1 h 00 min"]);
        let sizes = [999, 999_600, u64::MAX].map(bytes);
        assert_eq!(sizes, ["999 B", "1.00 MB", "18.4 EB"]);
    }
}
