//! A sampler with its options, as one value.

use std::fmt;
use std::str::FromStr;

use super::auto::{choices_for, first_that_serves};
use super::constrained::{SetUp, substituted_or_kriged};
use super::options::{Options, Usage};
use super::spectral::embedding::has_only_short_constraints;
use super::wrappers::shaped;
use super::{Constrained, Method};
use crate::error::{ensure, error};
use crate::model::MAX_INVERTED;
use crate::{Error, ErrorKind, Gaussian, Real, Result, Sampler};

/// A sampler's name with its options, such as `sor:omega=1.8` or `po:tolerance=1e-4`.
///
/// The command line calls this text a SPEC. The default is `auto`, which stands for the method
/// that [`choose`](crate::choose) picks. [`Method::options`] lists the options of each method.
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Guarantee, Spec, Stencil};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::zero([9, 7]))
///     .prior(Stencil::laplacian())
///     .build()?;
/// let spec: Spec = "po:tolerance=1e-4:preconditioner=diagonal".parse()?;
/// assert_eq!(spec.build(&prior)?.guarantee(), Guarantee::Tolerance(1e-4));
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spec {
    method: Option<Method>,
    options: Options,
}

impl Spec {
    /// One value for each combination of the alternatives in `text`, which `/` separates.
    ///
    /// ```
    /// let specs = gaussdraw::Spec::expand("lanczos:steps=4/8/16")?;
    /// assert_eq!(specs[1].to_string(), "lanczos:steps=8");
    /// # Ok::<(), gaussdraw::Error>(())
    /// ```
    pub fn expand(text: &str) -> Result<Vec<Self>> {
        let mut parts = text.split(':').map(str::trim);
        let mut specs = match parts.next().unwrap_or_default() {
            "auto" => vec![Self::default()],
            name => vec![Self::from(name.parse::<Method>()?)],
        };
        for part in parts {
            let Some((key, values)) = part.split_once('=') else {
                return Err(error!(Invalid, "`{part}` in `{text}` has no value")
                    .advice("Write each option as in `sor:omega=1.8`."));
            };
            let key = key.trim();
            ensure!(
                specs[0].option(key).is_none(),
                Invalid,
                "`{text}` gives `{key}` twice"
            );
            let mut combinations = Vec::new();
            for spec in specs {
                for value in values.split('/') {
                    combinations.push(spec.clone().with(key, value.trim())?);
                }
            }
            specs = combinations;
        }
        Ok(specs)
    }

    /// The method, or `None` for `auto`.
    pub fn method(&self) -> Option<Method> {
        self.method
    }

    /// The value that was given for an option.
    pub fn option(&self, key: &str) -> Option<&str> {
        let (_, value) = self.options.iter().find(|(name, _)| *name == key)?;
        Some(value)
    }

    /// Sets an option. It is an error if the method has no such option, or the value is not valid.
    pub fn with(mut self, key: &str, value: impl fmt::Display) -> Result<Self> {
        let Some(method) = self.method else {
            return Err(error!(Invalid, "`auto` has no option `{key}`")
                .advice("Name the sampler, as in `po:tolerance=1e-4`."));
        };
        let Some(key) = method.keys().iter().find(|known| known.name == key) else {
            let advice = match &method.options()[..] {
                [] => "It takes none.".to_owned(),
                names => format!("It takes {}.", names.join(", ")),
            };
            return Err(error!(Invalid, "`{method}` has no option `{key}`").advice(advice));
        };
        let outcome = self.options.set(key, &value.to_string());
        outcome.map_err(|error| error.context(format_args!("`{method}`")))?;
        Ok(self)
    }

    /// Sets the sampler up. If it cannot serve the model, the error says why and names another.
    pub fn build<T: Real, const D: usize>(
        &self,
        gaussian: &Gaussian<T, D>,
    ) -> Result<Box<dyn Sampler<T, D>>> {
        let flat = gaussian.flattened();
        let outcome = self.build_for(&flat, Usage::Alone);
        let sampler = outcome.map_err(|error| self.name_another(&flat, error))?;
        Ok(shaped(sampler, gaussian.shape()))
    }

    pub(crate) fn name_another<T: Real>(&self, gaussian: &Gaussian<T, 1>, error: Error) -> Error {
        match self.method {
            Some(method) => name_another(method, gaussian, error),
            None => error,
        }
    }

    /// The same, but an error names no other sampler, which would take a trial of it.
    pub(crate) fn build_for<T: Real>(
        &self,
        gaussian: &Gaussian<T, 1>,
        usage: Usage,
    ) -> Result<Box<dyn Sampler<T, 1>>> {
        let Some(method) = self.method else {
            let set_up = |method| Self::from(method).build_for(gaussian, usage);
            return Ok(first_that_serves(choices_for(&gaussian.model, None), set_up)?.1);
        };
        if let Some(outcome) = method.set_up_spatial(&gaussian.model, &self.options) {
            return Ok(Box::new(outcome.map_err(|error| method.own_limit(error))?));
        }
        let set_up = |free: &Gaussian<T, 1>| method.set_up(free, &self.options, usage);
        with_constraints(method, gaussian, &set_up).map_err(|error| method.own_limit(error))
    }
}

/// Takes in the constraints and the exact data by the cheapest means that the method allows.
fn with_constraints<T: Real>(
    method: Method,
    gaussian: &Gaussian<T, 1>,
    set_up: &SetUp<T>,
) -> Result<Box<dyn Sampler<T, 1>>> {
    let model = &gaussian.model;
    let takes_them_itself = match method {
        Method::Dense => model.has_covariance(),
        Method::Embedding => has_only_short_constraints(model),
        _ => false,
    };
    if gaussian.constraints() == 0 || takes_them_itself {
        return set_up(gaussian);
    }
    // A substitution breaks the pattern that a transform needs.
    if matches!(method, Method::Fourier | Method::Embedding) {
        return Ok(Box::new(Constrained::new(gaussian, set_up)?));
    }
    substituted_or_kriged(gaussian, set_up)
}

/// Up to this size, trying other samplers takes seconds.
const MAX_TRIED_SITES: usize = 300_000;

/// Names a sampler that has just been set up for this model, if the error leaves hope of one.
fn name_another<T: Real>(refused: Method, gaussian: &Gaussian<T, 1>, error: Error) -> Error {
    let is_own = matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::TooLarge);
    if !(is_own || error.is_round_off()) {
        return error;
    }
    let model = &gaussian.model;
    if model.sites() > MAX_TRIED_SITES {
        return error.advice("With no sampler named, `auto` looks for one that can.");
    }
    let choices = choices_for(model, Some(1)).into_iter();
    let mut methods: Vec<Method> = choices.map(|choice| choice.method).collect();
    let further = [
        Method::Embedding,
        Method::Cholesky,
        Method::Dense,
        Method::Po,
    ];
    let is_quick = |method: &Method| *method != Method::Dense || model.sites() <= MAX_INVERTED;
    for method in further.into_iter().filter(is_quick) {
        if !methods.contains(&method) && (is_own || model.has_covariance()) {
            methods.push(method);
        }
    }
    let serves = |method: &Method| {
        Spec::from(*method)
            .build_for(gaussian, Usage::Alone)
            .is_ok()
    };
    match methods
        .into_iter()
        .filter(|&method| method != refused)
        .find(serves)
    {
        Some(other) => error.advice(format_args!("Use `{other}`.")),
        None => error,
    }
}

impl From<Method> for Spec {
    fn from(method: Method) -> Self {
        Self {
            method: Some(method),
            options: Options::default(),
        }
    }
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut specs = Self::expand(text)?;
        if specs.len() > 1 {
            return Err(error!(Invalid, "`{text}` names {} samplers", specs.len())
                .advice("Give each option one value. Only a comparison takes several."));
        }
        Ok(specs.remove(0))
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.method.map_or("auto", Method::name))?;
        for (key, value) in self.options.iter() {
            write!(f, ":{key}={value}")?;
        }
        Ok(())
    }
}

/// The sampler that [`choose`](crate::choose) picks, set up. If that would not fit in memory, it is `po`.
pub fn auto<T: Real, const D: usize>(gaussian: &Gaussian<T, D>) -> Result<Box<dyn Sampler<T, D>>> {
    Spec::default().build(gaussian)
}

impl Method {
    /// Sets the sampler up with its default options, as [`Spec::build`] does.
    pub fn build<T: Real, const D: usize>(
        self,
        gaussian: &Gaussian<T, D>,
    ) -> Result<Box<dyn Sampler<T, D>>> {
        Spec::from(self).build(gaussian)
    }

    /// If the error is this method's own limit, adds its name, and that of another which does serve
    /// the model. That one is set up to make sure.
    pub fn refusal<T: Real, const D: usize>(
        self,
        gaussian: &Gaussian<T, D>,
        error: Error,
    ) -> Error {
        name_another(self, &gaussian.flattened(), self.own_limit(error))
    }

    fn own_limit(self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Unsupported | ErrorKind::TooLarge => {
                error.context(format_args!("`{self}` cannot serve this problem"))
            }
            _ => error,
        }
    }
}
