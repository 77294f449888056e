//! A sampler that is entered in a comparison, and is not yet set up.

use std::fmt;

use crate::error::ensure;
use crate::field::shape;
use crate::sampler::flat;
use crate::{Gaussian, Method, Real, Result, Sampler, Spec, choose};

/// A sampler whose number of axes is hidden, so that the code behind it is compiled once.
pub(super) type FlatSampler<'a, T> = Box<dyn Sampler<T, 1> + 'a>;

type SetUp<'a, T, const D: usize> =
    Box<dyn FnOnce(&Gaussian<T, D>) -> Result<FlatSampler<'a, T>> + 'a>;

/// A name, and a way to set a sampler up. A [`Spec`] or a [`Method`] converts into one.
pub struct Entrant<'a, T, const D: usize> {
    /// `None` stands for `auto`, whose name depends on the model.
    name: Option<String>,
    set_up: SetUp<'a, T, D>,
}

impl<'a, T: Real, const D: usize> Entrant<'a, T, D> {
    /// Your own sampler. `set_up` is called once, and is timed.
    pub fn new<S: Sampler<T, D> + 'a>(
        name: impl Into<String>,
        set_up: impl FnOnce(&Gaussian<T, D>) -> Result<S> + 'a,
    ) -> Self {
        let set_up = move |target: &Gaussian<T, D>| {
            let sampler = set_up(target)?;
            ensure!(
                shape::agree(&sampler.shape(), &target.model.shape),
                Shape,
                "the sampler draws {} fields, but the target is {}",
                shape::text(&sampler.shape()),
                shape::text(&target.model.shape)
            );
            Ok(Box::new(flat::<T, _, D>(Box::new(sampler))) as FlatSampler<T>)
        };
        Self {
            name: Some(name.into()),
            set_up: Box::new(set_up),
        }
    }

    /// Gives the row another name.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    pub(super) fn name(&self, target: &Gaussian<T, D>) -> String {
        match &self.name {
            Some(name) => name.clone(),
            None => choose(target).method.to_string(),
        }
    }

    pub(super) fn set_up(self, target: &Gaussian<T, D>) -> Result<FlatSampler<'a, T>> {
        (self.set_up)(target)
    }
}

/// The row's name is the SPEC. For `auto` it is the name of the method that is chosen.
impl<T: Real, const D: usize> From<Spec> for Entrant<'_, T, D> {
    fn from(spec: Spec) -> Self {
        Self {
            name: spec.method().map(|_| spec.to_string()),
            set_up: Box::new(move |target| spec.build(&target.flattened())),
        }
    }
}

impl<T: Real, const D: usize> From<Method> for Entrant<'_, T, D> {
    fn from(method: Method) -> Self {
        Spec::from(method).into()
    }
}

impl<T, const D: usize> fmt::Debug for Entrant<'_, T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entrant")
            .field("name", &self.name.as_deref().unwrap_or("auto"))
            .finish_non_exhaustive()
    }
}
