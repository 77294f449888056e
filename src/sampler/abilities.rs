//! What a sampler can do besides drawing.

use std::fmt;
use std::ops::{BitAnd, BitOr};

/// A set of the optional methods of [`Sampler`](crate::Sampler). Join them with `|`.
///
/// ```
/// use gaussdraw::{Abilities, Gaussian, Grid, Po, Sampler, Stencil};
///
/// let prior = Gaussian::<f64, 1>::on(Grid::zero([9]))
///     .prior(Stencil::laplacian())
///     .build()?;
/// let abilities = Po::new(&prior)?.abilities();
/// assert!(abilities.contains(Abilities::MEAN | Abilities::REWEIGHT));
/// assert!(!abilities.contains(Abilities::LOG_DET));
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Abilities(u32);

/// Gives each ability a bit, and a name for `Debug`.
macro_rules! abilities {
    ($($bit:literal $name:ident $method:literal;)+) => {
        impl Abilities {
            $(
                #[doc = concat!("[`", $method, "`](crate::Sampler::", $method, ") works.")]
                pub const $name: Self = Self(1 << $bit);
            )+

            const NAMED: &[(Self, &str)] = &[$((Self::$name, $method)),+];
        }
    };
}

abilities! {
    0 MEAN "mean";
    1 VARIANCES "variances";
    2 LOG_DET "log_det";
    3 EVIDENCE "evidence";
    4 APPLY_COVARIANCE "apply_covariance";
    5 REWEIGHT "reweight";
    6 RESTART "restart";
    7 FORK "fork";
}

impl Abilities {
    /// It only draws.
    pub const NONE: Self = Self(0);

    /// The sampler does not say, so a caller has to try each method. This contains no ability.
    pub const UNSTATED: Self = Self(1 << 31);

    /// Whether it has all of these.
    pub fn contains(self, abilities: Self) -> bool {
        self & abilities == abilities
    }

    /// These abilities if the condition holds, and otherwise none.
    pub(crate) fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// What any sampler can do that holds a factor of `Q` or of the covariance.
    pub(crate) fn of_a_factor() -> Self {
        Self::MEAN | Self::VARIANCES | Self::APPLY_COVARIANCE | Self::REWEIGHT | Self::FORK
    }
}

impl BitOr for Abilities {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Abilities {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl fmt::Debug for Abilities {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.contains(Self::UNSTATED) {
            return f.write_str("unstated");
        }
        let held = Self::NAMED.iter().filter(|named| self.contains(named.0));
        f.debug_set().entries(held.map(|named| named.1)).finish()
    }
}
