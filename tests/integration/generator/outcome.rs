//! What can come of giving a case to a sampler.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Right,
    /// It is as near as its warning says.
    Warned,
    /// These are refusals for a true reason.
    Improper,
    Contradictory,
    IllConditioned,
    /// The model lacks what the sampler needs.
    OwnLimit,
    /// A method that is not one for all targets would lose its digits, on its way through the prior
    /// or through the model without its constraints.
    LosesDigits,
    TrendNeedsPoints,
    /// The reference cannot judge the case, and says why.
    Unknown(&'static str),
}

#[derive(Clone, Debug)]
pub struct Fault {
    /// Faults of one kind have the same words here.
    pub kind: String,
    pub detail: String,
}

impl Fault {
    pub fn new(kind: &str, detail: String) -> Self {
        Self {
            kind: kind.into(),
            detail,
        }
    }
}
