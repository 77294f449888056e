//! The crate's one error type.

use std::fmt;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The class of an [`Error`], for programs that react to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is outside its range.
    Invalid,
    /// Sizes or shapes disagree.
    Shape,
    /// A value is NaN or infinite.
    NotFinite,
    /// A matrix or stencil is not symmetric.
    NotSymmetric,
    /// A precision or covariance has a negative direction, or the posterior is improper.
    NotPositiveDefinite,
    /// An operator's adjoint is not the transpose of its forward map.
    WrongAdjoint,
    /// An iterative solve did not reach its tolerance.
    NotConverged,
    /// The model lacks the structure that a method needs, or a sampler lacks an ability.
    Unsupported,
    /// The work would not fit in memory.
    TooLarge,
    /// A file cannot be read, understood or written.
    File,
    /// A sampler has used up its time in a comparison.
    OutOfTime,
}

/// What went wrong, and where possible what to do next.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    is_round_off: bool,
}

impl Error {
    /// An error of the given kind, for operators and samplers written outside the crate.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            is_round_off: false,
        }
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the target is proper, but too ill-conditioned for the scalar. The kind is then
    /// [`NotPositiveDefinite`](ErrorKind::NotPositiveDefinite), as it is for an improper target.
    pub fn is_round_off(&self) -> bool {
        self.is_round_off
    }

    pub(crate) fn round_off(message: String) -> Self {
        Self {
            is_round_off: true,
            ..Self::new(ErrorKind::NotPositiveDefinite, message)
        }
    }

    /// Puts the place where it happened, such as a file or a term, before the message.
    pub fn context(self, place: impl fmt::Display) -> Self {
        let message = format!("{place}: {}", self.message);
        Self { message, ..self }
    }

    /// Adds a line of advice after the message.
    pub fn advice(self, advice: impl fmt::Display) -> Self {
        let message = format!("{}\n  {advice}", self.message);
        Self { message, ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `main` and `unwrap` print the debug form, so it has to be readable too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} [{:?}]", self.message, self.kind)
    }
}

impl std::error::Error for Error {}

/// Builds an [`Error`] from a kind and a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns an [`Error`] unless the condition holds. A NaN fails every comparison, so it is refused.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::error!($kind, $($message)+));
        }
    };
}

pub(crate) use {ensure, error};
