//! The library as another language needs it: in `f64`, with shapes known only at run time.
//!
//! Nothing here is generic, so a binding compiles none of the samplers again. The Python package is
//! built on it.
//!
//! ```
//! use std::sync::Arc;
//!
//! use gaussdraw::binding::Model;
//! use gaussdraw::io::{Input, Reader};
//! use gaussdraw::run::{Options, Source};
//!
//! let mut reader = Reader::new();
//! let text = "shape = [8, 6]\nterm = [{ stencil = 'thin-plate' }]";
//! reader.insert("model.toml", Input::File(text.into()));
//! let model = Arc::new(Model::new(&Source::new("model.toml"), reader)?);
//! let monitor = Options::default().monitor;
//! let mut sampler = model.sampler(&"cholesky".parse()?, None, &monitor)?;
//! assert_eq!(sampler.draws(1, 0..10, Some(10), &monitor)?.len(), 480);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod function;
mod judging;
mod model;
mod prepared;

pub use function::Function;
pub use judging::Subject;
pub use model::Model;
pub use prepared::Prepared;
