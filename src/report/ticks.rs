//! Candidate sets of round ticks for a range, from dense to sparse. The axis picks one that fits.

use super::text::SUPERSCRIPTS;

#[derive(Clone, Debug, Default)]
pub struct Ticks {
    /// Values with their labels, in increasing order.
    pub marks: Vec<(f64, String)>,
    /// What the labels leave out, such as `×10⁻⁹ + 1`. Often empty.
    pub factor: String,
}

impl Ticks {
    /// Only the first and the last tick.
    pub fn ends(&self) -> Self {
        let mut ends = self.clone();
        if let [first, .., last] = &self.marks[..] {
            ends.marks = vec![first.clone(), last.clone()];
        }
        ends
    }
}

/// Multiples of 1, 2 or 5 times a power of ten; with `whole`, of no less than 1.
pub fn linear(lo: f64, hi: f64, whole: bool) -> Vec<Ticks> {
    // The finest step is the power of ten below a twentieth of the range, kept within `f64`.
    let mut finest = (hi / 20.0 - lo / 20.0).log10().floor().clamp(-307.0, 307.0) as i32;
    if whole {
        finest = finest.max(0);
    }
    let mut candidates = Vec::new();
    for exponent in finest..finest + 3 {
        for multiple in [1, 2, 5] {
            let step = decimal(multiple, exponent);
            if !step.is_finite() {
                continue;
            }
            // The slack keeps a tick that rounding puts just outside the range.
            let first = (lo / step - 1e-9).ceil() as i64;
            let last = (hi / step + 1e-9).floor() as i64;
            let counts: Vec<i64> = (first..=last).map(|k| k * multiple).collect();
            candidates.push(label_linear(&counts, exponent));
        }
    }
    candidates
}

/// Labels the values `count × 10^exponent` with at most five digits each.
fn label_linear(counts: &[i64], exponent: i32) -> Ticks {
    let digits_beyond = |offset: i64| {
        let largest = counts.iter().map(|count| (count - offset).abs()).max();
        largest.and_then(i64::checked_ilog10).unwrap_or(0) as i32 + 1
    };
    // Longer labels share their leading digits, which move into the factor as a round offset.
    let offset = match counts.first() {
        Some(first) if digits_beyond(0) > 5 => (first + 50).div_euclid(100) * 100,
        _ => 0,
    };
    let magnitude = exponent + digits_beyond(offset) - 1;
    let plain = exponent >= -4 && magnitude <= 4;
    let power = if plain { 0 } else { magnitude };

    let mut factor = String::new();
    if power != 0 {
        factor += &format!("×{}", power_of_ten(power));
    }
    if offset != 0 {
        let sign = if offset < 0 { '−' } else { '+' };
        factor += &format!(" {sign} {}", exact(decimal(offset.abs(), exponent)));
    }
    let decimals = (power - exponent).max(0) as usize;
    let mark = |&count: &i64| {
        let label = format!("{:.decimals$}", decimal(count - offset, exponent - power));
        (decimal(count, exponent), label.replace('-', "−"))
    };
    let marks = counts.iter().map(mark).collect();
    Ticks { marks, factor }
}

/// Powers of ten, with 2 and 5 or 3 between them if there is room.
pub fn logarithmic(lo: f64, hi: f64) -> Vec<Ticks> {
    // So short a range may hold fewer than two of the values 1, 2 and 5.
    if hi / lo < 5.0 {
        return linear(lo, hi, false);
    }
    let plain = lo > 1e-4 && hi < 1e5;
    let label = |(multiple, exponent): (i64, i32)| {
        let value = decimal(multiple, exponent);
        match multiple {
            _ if plain => (value, value.to_string()),
            1 => (value, power_of_ten(exponent)),
            _ => (value, format!("{multiple}×{}", power_of_ten(exponent))),
        }
    };
    // These multiples of every `stride`-th power of ten.
    let candidate = |multiples: &[i64], stride: i32| {
        let values = in_decades(lo, hi, multiples).filter(|(_, exponent)| exponent % stride == 0);
        Ticks {
            marks: values.map(label).collect(),
            factor: String::new(),
        }
    };
    let mut candidates = Vec::new();
    // From about two and a half decades on, the powers of ten are enough.
    if hi / lo < 300.0 {
        candidates.push(candidate(&[1, 2, 5], 1));
        candidates.push(candidate(&[1, 3], 1));
    }
    for stride in [1, 2, 3, 4, 5, 10, 20, 50, 100, 200] {
        candidates.push(candidate(&[1], stride));
    }
    candidates
}

/// The unlabelled ticks by which a reader knows a logarithmic axis.
pub fn minor(lo: f64, hi: f64) -> impl Iterator<Item = f64> {
    let multiples: &[i64] = match hi / lo {
        ..1e7 => &[1, 2, 3, 4, 5, 6, 7, 8, 9],
        1e7..1e40 => &[1],
        _ => &[],
    };
    in_decades(lo, hi, multiples).map(|(multiple, exponent)| decimal(multiple, exponent))
}

/// Every `(multiple, exponent)` whose value lies in the range.
fn in_decades(lo: f64, hi: f64, multiples: &[i64]) -> impl Iterator<Item = (i64, i32)> {
    (lo.log10().floor() as i32..=hi.log10().ceil() as i32)
        .flat_map(move |exponent| multiples.iter().map(move |&multiple| (multiple, exponent)))
        .filter(move |&(multiple, exponent)| (lo..=hi).contains(&decimal(multiple, exponent)))
}

/// `count × 10^exponent`, correctly rounded, which a product of floats would not be.
fn decimal(count: i64, exponent: i32) -> f64 {
    format!("{count}e{exponent}").parse().unwrap_or(f64::NAN)
}

fn power_of_ten(exponent: i32) -> String {
    let raise = |c: char| c.to_digit(10).map_or('⁻', |d| SUPERSCRIPTS[d as usize]);
    let raised: String = exponent.to_string().chars().map(raise).collect();
    format!("10{raised}")
}

/// Every digit of a positive value.
fn exact(value: f64) -> String {
    let scientific = format!("{value:e}");
    match scientific.split_once('e').map(|(m, e)| (m, e.parse())) {
        Some((mantissa, Ok(exponent @ (..-4 | 7..)))) => {
            format!("{mantissa}×{}", power_of_ten(exponent))
        }
        _ => value.to_string(),
    }
}
