//! The exit status.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Done = 0,
    Failed = 1,
    Refused = 2,
    Inconclusive = 3,
}
