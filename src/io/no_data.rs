//! Values that stand for "not measured".

use super::request::Request;

/// The codes that are commonly used without being declared. The last is the least `f32`.
const USUAL_CODES: [f64; 4] = [-999.0, -9999.0, -32768.0, f32::MIN as f64];

/// Whether a value is the declared code. A code for `f32` values is often written with more or
/// fewer digits than they have.
pub(super) fn is_code(value: f64, code: f64) -> bool {
    value == code || (code.abs() > 1e30 && (value / code - 1.0).abs() < 1e-5)
}

/// Applies `:nodata=VALUE`, or warns of a usual code that lies far below all other values.
pub(super) fn mark(values: &mut [f64], request: &mut Request) {
    if request.is_in_memory {
        return;
    }
    if let Some(code) = request.take_value::<f64>("nodata") {
        for value in values.iter_mut().filter(|value| is_code(**value, code)) {
            *value = f64::NAN;
        }
        return;
    }
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    if !request.expected.is_complete()
        && USUAL_CODES.iter().any(|&code| is_code(least, code))
        && !values.iter().any(|&v| least < v && v < least / 2.0)
        && values.iter().any(|&value| value > least)
    {
        let code = if least < -1e30 {
            format!("{least:e}")
        } else {
            least.to_string()
        };
        request.warn(format_args!(
            "{code} was read as a measurement, but it often stands for none. Add \
             `:nodata={code}` to the file's name if it does, or `:nodata=nan` if it does not."
        ));
    }
}
