//! A kernel in the model file, or a list of kernels whose covariances add.

use super::section::{Section, suggestion};
use crate::error::{ensure, error};
use crate::{Kernel, Result};

const KERNELS: [&str; 6] = [
    "matern",
    "exponential",
    "gaussian",
    "spherical",
    "cubic",
    "powered-exponential",
];

/// The keys of one kernel.
pub(super) const KERNEL_KEYS: [&str; 5] = ["range", "smoothness", "variance", "angle", "power"];

/// The term's covariance, as a variance and a kernel that it multiplies.
pub(super) fn covariance(section: &Section, axes: usize) -> Result<(f64, Kernel)> {
    let mut parts = Vec::new();
    if section.has_tables("kernel") {
        for key in KERNEL_KEYS {
            ensure!(
                !section.has(key),
                File,
                "with a list of kernels, `{key}` goes inside each of them"
            );
        }
        let keys = [&["kernel"][..], &KERNEL_KEYS].concat();
        for (number, table) in (1..).zip(section.tables("kernel")?) {
            let part = section
                .inner(table, &keys)
                .and_then(|part| one_kernel(&part, axes));
            parts.push(part.map_err(|error| error.context(format_args!("kernel {number}")))?);
        }
    } else {
        parts.push(one_kernel(section, axes)?);
    }
    let nugget = section.number("nugget")?.unwrap_or(0.0);
    ensure!(
        nugget >= 0.0 && nugget.is_finite(),
        Invalid,
        "`nugget` is a variance, and cannot be {nugget}"
    );
    parts.extend((nugget > 0.0).then(|| (nugget, Kernel::nugget())));
    if parts.len() == 1 && !section.has_tables("kernel") {
        return Ok(parts.remove(0));
    }
    Ok((1.0, Kernel::sum(parts)?))
}

/// The variance, and the kernel of variance 1.
fn one_kernel(section: &Section, axes: usize) -> Result<(f64, Kernel)> {
    let is_spde = section.has("spde");
    let name = section.name(if is_spde { "spde" } else { "kernel" })?;
    let name = name
        .ok_or_else(|| error!(File, "`kernel` is missing"))?
        .replace(['_', ' '], "-")
        .replace('é', "e");
    let name = name.as_str();
    ensure!(
        !is_spde || name == "matern",
        File,
        "`spde` must be \"matern\""
    );
    ensure!(
        KERNELS.contains(&name),
        File,
        "unknown kernel `{name}`{}",
        suggestion(name, KERNELS.into_iter())
    );
    let missing = |key: &str| error!(File, "the kernel `{name}` needs `{key}`");
    let needed = |key: &str| section.number(key)?.ok_or_else(|| missing(key));
    let is_powered = name == "powered-exponential";
    ensure!(
        name == "matern" || is_powered || !section.has("smoothness"),
        File,
        "`smoothness` goes with the kernel `matern` only"
    );
    ensure!(
        is_powered || !section.has("power"),
        File,
        "`power` goes with the kernel `powered-exponential` only"
    );
    ensure!(
        axes <= 3 || !["spherical", "cubic"].contains(&name),
        Invalid,
        "the kernel `{name}` is a covariance on up to three axes"
    );
    let ranges = section.numbers("range")?.ok_or_else(|| missing("range"))?;
    let range = if let [range] = ranges[..] { range } else { 1.0 };
    let mut kernel = match name {
        "matern" if is_spde => Kernel::matern(section.number("smoothness")?.unwrap_or(1.0), range),
        "matern" => Kernel::matern(needed("smoothness")?, range),
        "exponential" => Kernel::exponential(range),
        "gaussian" => Kernel::gaussian(range),
        "spherical" => Kernel::spherical(range),
        "cubic" => Kernel::cubic(range),
        _ => Kernel::powered_exponential(
            needed(section.one_of(&["power", "smoothness"])?.unwrap_or("power"))?,
            range,
        ),
    }?;
    let angles = section.numbers("angle")?.unwrap_or_default();
    if ranges.len() > 1 {
        ensure!(
            ranges.len() == axes,
            Shape,
            "`range` needs one number, or one for each of the {axes} axes"
        );
        kernel = kernel.anisotropic(&ranges, &angles)?;
    } else {
        ensure!(
            angles.iter().all(|&angle| angle == 0.0),
            File,
            "`angle` needs a `range` for each principal axis, such as [900, 500]"
        );
    }
    let variance = section.number("variance")?.unwrap_or(1.0);
    ensure!(
        variance > 0.0 && variance.is_finite(),
        Invalid,
        "`variance` must be positive, not {variance}"
    );
    Ok((variance, kernel))
}
