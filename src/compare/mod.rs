//! Times, judges and ranks any samplers on one model.
//!
//! [`compare`] takes the crate's samplers as [`Spec`](crate::Spec)s, and your own as a name with a
//! closure that sets it up. With the feature `report`, `report::comparison` makes the page.
//!
//! ```
//! use gaussdraw::compare::{Entrant, Options, compare};
//! use gaussdraw::{Cholesky, Gaussian, Grid, Spec, Stencil};
//!
//! let prior = Gaussian::<f64, 2>::on(Grid::zero([8, 6]))
//!     .prior(Stencil::laplacian())
//!     .build()?;
//! let entrants = [
//!     Entrant::from("po:steps=2".parse::<Spec>()?),
//!     Entrant::new("mine", Cholesky::new),
//! ];
//! let comparison = compare(&prior, entrants, &Options::default())?;
//! assert_eq!(comparison.ranked()[0].name, "mine");
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod bench;
pub(crate) mod comparison;
mod contest;
mod entrant;
pub(crate) mod trial;

pub use comparison::{Comparison, Options, Row};
pub use contest::compare;
pub use entrant::Entrant;
pub use trial::Trial;
