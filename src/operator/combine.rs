//! Operators made of other operators.

use std::fmt;
use std::sync::Arc;

use nalgebra_sparse::CsrMatrix;

use super::{Convolution, Operator, Sealed, Symbol, shapes};
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::{sparse, vector};
use crate::{Grid, Real, Result, Scratch};

/// One operator after another, made by [`Operator::then`].
#[derive(Clone)]
pub struct Composition<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    first: Arc<dyn Operator<T>>,
    second: Arc<dyn Operator<T>>,
}

impl<T: Real> Composition<T> {
    pub(super) fn new(first: Arc<dyn Operator<T>>, second: Arc<dyn Operator<T>>) -> Result<Self> {
        ensure!(
            shape::agree(first.output_shape(), second.input_shape()),
            Shape,
            "the first operator gives {} values, but the second takes {}",
            shape::text(first.output_shape()),
            shape::text(second.input_shape())
        );
        Ok(Self {
            input: first.input_shape().to_vec(),
            output: second.output_shape().to_vec(),
            first,
            second,
        })
    }
}

impl<T: Real> Operator<T> for Composition<T> {
    shapes!(input => output);

    fn is_built_in(&self, sealed: Sealed) -> bool {
        self.first.is_built_in(sealed) && self.second.is_built_in(sealed)
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) {
        if self.try_apply(x, y, scratch).is_err() {
            y.fill(T::nan());
        }
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        if self.try_apply_adjoint(y, x, scratch).is_err() {
            x.fill(T::nan());
        }
    }

    fn try_apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        scratch.with(self.first.output_len(), |between, scratch| {
            self.first.try_apply(x, between, scratch)?;
            self.second.try_apply(between, y, scratch)
        })
    }

    fn try_apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        scratch.with(self.first.output_len(), |between, scratch| {
            self.second.try_apply_adjoint(y, between, scratch)?;
            self.first.try_apply_adjoint(between, x, scratch)
        })
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(sparse::product(
            &self.second.sparse()?,
            |_| 1.0,
            &self.first.sparse()?,
        ))
    }

    fn symbol(&self) -> Option<Symbol> {
        self.first
            .symbol()?
            .then(&self.second.symbol()?, self.input_len())
    }
}

/// Several operators on one input, with their outputs one after another.
///
/// Outputs of one shape gain a leading axis; otherwise the result is a flat vector.
#[derive(Clone)]
pub struct Stack<T> {
    input: Vec<usize>,
    output: Vec<usize>,
    parts: Vec<Arc<dyn Operator<T>>>,
}

impl<T: Real> Stack<T> {
    /// A stack of operators of one type. [`and`](Self::and) adds others.
    pub fn new<O: Operator<T> + 'static>(parts: impl IntoIterator<Item = O>) -> Result<Self> {
        Self::from_shared(parts.into_iter().map(|part| Arc::new(part) as _).collect())
    }

    /// The differences along every axis, so that `MᵀM` is the grid's
    /// [Laplacian](Convolution::laplacian).
    pub fn gradient<const D: usize>(grid: Grid<D>) -> Result<Self> {
        Self::new(
            (0..D)
                .map(|axis| Convolution::difference(grid, axis))
                .collect::<Result<Vec<_>>>()?,
        )
    }

    /// Adds an operator at the bottom.
    pub fn and(mut self, part: impl Operator<T> + 'static) -> Result<Self> {
        self.parts.push(Arc::new(part));
        Self::from_shared(self.parts)
    }

    fn from_shared(parts: Vec<Arc<dyn Operator<T>>>) -> Result<Self> {
        ensure!(
            !parts.is_empty(),
            Invalid,
            "a stack needs at least one operator"
        );
        let input = parts[0].input_shape().to_vec();
        for (index, part) in parts.iter().enumerate() {
            let first = shape::text(&input);
            let this = shape::text(part.input_shape());
            ensure!(
                shape::agree(&input, part.input_shape()),
                Shape,
                "operator {index} of the stack takes {this} values, but operator 0 takes {first}"
            );
        }
        let output = if parts
            .iter()
            .all(|part| part.output_shape() == parts[0].output_shape())
        {
            [&[parts.len()], parts[0].output_shape()].concat()
        } else {
            vec![parts.iter().map(|part| part.output_len()).sum()]
        };
        Ok(Self {
            input,
            output,
            parts,
        })
    }

    fn spans(&self) -> impl Iterator<Item = (&dyn Operator<T>, std::ops::Range<usize>)> {
        self.parts.iter().scan(0, |end, part| {
            let start = std::mem::replace(end, *end + part.output_len());
            Some((&**part, start..*end))
        })
    }
}

impl<T: Real> Operator<T> for Stack<T> {
    shapes!(input => output);

    fn is_built_in(&self, sealed: Sealed) -> bool {
        self.parts.iter().all(|part| part.is_built_in(sealed))
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) {
        if self.try_apply(x, y, scratch).is_err() {
            y.fill(T::nan());
        }
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        if self.try_apply_adjoint(y, x, scratch).is_err() {
            x.fill(T::nan());
        }
    }

    fn try_apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        for (part, span) in self.spans() {
            part.try_apply(x, &mut y[span], scratch)?;
        }
        Ok(())
    }

    fn try_apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        x.fill(T::zero());
        scratch.with(x.len(), |share, scratch| {
            for (part, span) in self.spans() {
                part.try_apply_adjoint(&y[span], share, scratch)?;
                vector::add_scaled(x, 1.0, share);
            }
            Ok(())
        })
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        let parts: Vec<_> = self
            .parts
            .iter()
            .map(|part| part.sparse())
            .collect::<Option<_>>()?;
        let mut rows = parts
            .iter()
            .flat_map(|part| (0..part.nrows()).map(|row| sparse::row(part, row)));
        Some(sparse::from_rows(
            self.output_len(),
            self.input_len(),
            |_, entries| entries.extend(rows.next().into_iter().flatten()),
        ))
    }

    fn symbol(&self) -> Option<Symbol> {
        let parts: Vec<_> = self
            .parts
            .iter()
            .map(|part| part.symbol())
            .collect::<Option<_>>()?;
        let exact = parts.iter().all(|part| part.exact);
        Some(Symbol {
            bands: parts.into_iter().flat_map(|part| part.bands).collect(),
            exact,
            repeats: None,
        })
    }
}

impl<T: Real> fmt::Debug for Composition<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Composition")
            .field(&self.first)
            .field(&self.second)
            .finish()
    }
}

impl<T: Real> fmt::Debug for Stack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stack").field(&self.parts).finish()
    }
}
