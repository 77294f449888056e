//! Multigrid as a preconditioner and as a chain, holes under a blur, and the choice that `auto` makes.

mod chain;
mod steps;
