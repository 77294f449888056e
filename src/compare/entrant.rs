//! A sampler that is entered in a comparison, and is not yet set up.

use std::fmt;

use crate::error::ensure;
use crate::field::shape;
use crate::sampler::flat;
use crate::{Gaussian, Guarantee, Method, Real, Result, Sampler, Spec, choose};

/// A sampler whose number of axes is hidden, so that the code behind it is compiled once.
pub(super) type FlatSampler<'a, T> = Box<dyn Sampler<T, 1> + 'a>;

type SetUp<'a, T, const D: usize> =
    Box<dyn FnOnce(&Gaussian<T, D>) -> Result<FlatSampler<'a, T>> + 'a>;
type Read<'a, T> = Box<dyn FnMut(&mut [T]) -> Result<()> + 'a>;

/// A name, and a way to set a sampler up. A [`Spec`] or a [`Method`] converts into one.
pub struct Entrant<'a, T, const D: usize> {
    /// `None` stands for `auto`, whose name depends on the model.
    name: Option<String>,
    source: Source<'a, T, SetUp<'a, T, D>>,
}

pub(super) enum Source<'a, T, S> {
    /// It is set up afresh for each timing.
    Spec(Spec),
    Own(S),
    Outside(Outside<'a, T>),
}

/// An entrant that has been given its target.
pub(super) type Entry<'a, 't, T> =
    Source<'a, T, Box<dyn FnOnce() -> Result<FlatSampler<'a, T>> + 't>>;

/// Draws that were made elsewhere.
pub(super) struct Outside<'a, T> {
    pub lengths: Vec<usize>,
    pub claim: Guarantee,
    pub seconds: f64,
    pub read: Read<'a, T>,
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
            source: Source::Own(Box::new(set_up)),
        }
    }

    /// Draws that were made elsewhere, and the seconds that all of them took.
    ///
    /// `lengths`, `claim` and `read` are as in [`Harness::stream`](crate::verify::Harness::stream).
    ///
    /// ```
    /// use gaussdraw::compare::{Entrant, Options, compare};
    /// use gaussdraw::{Gaussian, Grid, Guarantee, Noise, Stream, Term};
    ///
    /// let white = Gaussian::<f64, 1>::on(Grid::vector(3))
    ///     .prior(Term::penalty(gaussdraw::operator::Identity::new([3])))
    ///     .build()?;
    /// let mut noise = Stream::new(1, 0);
    /// let theirs = Entrant::outside("theirs", vec![500], Guarantee::Exact, 2.0, |out: &mut [f64]| {
    ///     noise.fill_normal(out);
    ///     Ok(())
    /// });
    /// let comparison = compare(&white, [theirs], &Options::default())?;
    /// assert_eq!(comparison.rows[0].trial.clone()?.draw_seconds, 0.004);
    /// # Ok::<(), gaussdraw::Error>(())
    /// ```
    pub fn outside(
        name: impl Into<String>,
        lengths: Vec<usize>,
        claim: Guarantee,
        seconds: f64,
        read: impl FnMut(&mut [T]) -> Result<()> + 'a,
    ) -> Self {
        let read = Box::new(read);
        Self {
            name: Some(name.into()),
            source: Source::Outside(Outside {
                lengths,
                claim,
                seconds,
                read,
            }),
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

    pub(super) fn on<'t>(self, target: &'t Gaussian<T, D>) -> Entry<'a, 't, T>
    where
        'a: 't,
    {
        match self.source {
            Source::Spec(spec) => Source::Spec(spec),
            Source::Own(set_up) => Source::Own(Box::new(|| set_up(target))),
            Source::Outside(outside) => Source::Outside(outside),
        }
    }
}

/// The row's name is the SPEC. For `auto` it is the name of the method that is chosen.
impl<T: Real, const D: usize> From<Spec> for Entrant<'_, T, D> {
    fn from(spec: Spec) -> Self {
        Self {
            name: spec.method().map(|_| spec.to_string()),
            source: Source::Spec(spec),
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
