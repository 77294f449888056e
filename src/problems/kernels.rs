//! A kernel in the model file, or a list of kernels whose covariances add.

use super::section::{Section, suggestion};
use crate::error::{ensure, error};
use crate::{Kernel, Real, Result, Term};

const KERNELS: [&str; 3] = ["matern", "exponential", "gaussian"];

pub(super) const KERNEL_KEYS: [&str; 3] = ["range", "smoothness", "variance"];

pub(super) fn kernel_term<T: Real>(section: &Section) -> Result<Term<T>> {
    if !section.has_tables("kernel") {
        let (variance, kernel) = one_kernel(section)?;
        return Ok(Term::kernel(kernel).weighted(1.0 / variance));
    }
    for key in KERNEL_KEYS {
        ensure!(
            !section.has(key),
            File,
            "with a list of kernels, `{key}` goes inside each of them"
        );
    }
    let keys = [&["kernel"][..], &KERNEL_KEYS].concat();
    let mut parts = Vec::new();
    for (number, table) in (1..).zip(section.tables("kernel")?) {
        let part = section
            .inner(table, &keys)
            .and_then(|part| one_kernel(&part));
        parts.push(part.map_err(|error| error.context(format_args!("kernel {number}")))?);
    }
    Ok(Term::kernel(Kernel::sum(parts)?))
}

/// The variance, and the kernel of variance 1.
fn one_kernel(section: &Section) -> Result<(f64, Kernel)> {
    let name = section.name("kernel")?;
    let name = name.ok_or_else(|| error!(File, "`kernel` is missing"))?;
    let name = name.as_str();
    let needed = |key: &str| {
        section
            .number(key)?
            .ok_or_else(|| error!(File, "the kernel `{name}` needs `{key}`"))
    };
    ensure!(
        name == "matern" || !section.has("smoothness"),
        File,
        "`smoothness` goes with the kernel `matern` only"
    );
    let kernel = match name {
        "matern" => Kernel::matern(needed("smoothness")?, needed("range")?),
        "exponential" => Kernel::exponential(needed("range")?),
        "gaussian" => Kernel::gaussian(needed("range")?),
        _ => Err(error!(
            File,
            "unknown kernel `{name}`{}",
            suggestion(name, KERNELS.into_iter())
        )),
    };
    let variance = section.number("variance")?.unwrap_or(1.0);
    ensure!(
        variance > 0.0,
        Invalid,
        "`variance` must be positive, not {variance}"
    );
    Ok((variance, kernel?))
}
