"""The user's arrays, matrices, operators and seeds, in the forms that the native module takes."""

import operator
import secrets
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._messages import Error

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None


def real(values: Any, what: str) -> Array:
    """The values in 64 bits and row-major order. Masked ones become NaN, which was not measured."""
    try:
        given = np.ma.asanyarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
        if given.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"its type is {'None' if values is None else given.dtype}")
        return np.asarray(np.ma.filled(given.astype(np.float64, copy=False), np.nan), order="C")
    except (TypeError, ValueError) as cause:
        raise Error(f"{what} must be an array of real numbers: {cause}") from None


def flat(values: Any, shape: tuple[int, ...], what: str) -> Array:
    """One field, which may be flat already."""
    array = real(values, what)
    sides = [side for side in array.shape if side != 1]
    if sides not in ([side for side in shape if side != 1], [np.prod(shape)]):
        raise Error(f"{what} has the shape {array.shape}, but the model has {shape}", "Shape")
    return array.reshape(-1)


def fields(values: Any, shape: tuple[int, ...], what: str) -> tuple[int, ...]:
    """The leading axes of an array whose last ones hold a field, which may be flat."""
    found = tuple(values.shape)
    for last in (shape, (int(np.prod(shape)),)):
        if found[-len(last) :] == last:
            return found[: -len(last)]
    raise Error(f"{what} have the shape {found}, which does not end in the model's, {shape}", "Shape")


def whole(value: Any, what: str, least: int = 0) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise Error(f"{what} must be a whole number, not {value!r}") from None
    if not least <= number < 2**64:
        raise Error(f"{what} must be at least {least} and below 2**64, not {number}")
    return number


def optional(value: Any, what: str) -> int | None:
    return None if value is None else whole(value, what)


def seed_of(seed: Seed) -> int:
    """A generator gives one number, and so moves on. None gives a fresh seed."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.SeedSequence | np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole(seed, "the seed")


@dataclass(frozen=True)
class Dense:
    shape: tuple[int, ...]
    values: Array


@dataclass(frozen=True)
class Sparse:
    shape: tuple[int, ...]
    rows: NDArray[np.uintp]
    columns: NDArray[np.uintp]
    values: Array


@dataclass(frozen=True)
class Operator:
    """Anything with `shape`, `matvec` and `rmatvec`."""

    shape: tuple[int, ...]
    given: Any

    def forward(self, x: Array) -> Array:
        return real(self.given.matvec(x), "the result of `matvec`").reshape(-1)

    def adjoint(self, y: Array) -> Array:
        return real(self.given.rmatvec(y), "the result of `rmatvec`").reshape(-1)


Input: TypeAlias = bytes | Dense | Sparse | Operator


def input_of(given: Any, what: str) -> Input:
    """A copy, so that a later change to the user's array does not reach the model."""
    if hasattr(given, "matvec"):
        if not hasattr(given, "rmatvec") or len(getattr(given, "shape", ())) != 2:
            raise Error(f"{what} needs `matvec`, `rmatvec`, and a `shape` of two numbers")
        return Operator(tuple(whole(side, f"the shape of {what}") for side in given.shape), given)
    if hasattr(given, "tocoo") and len(given.shape) == 2:
        entries = given.tocoo()
        rows, columns = (indices.astype(np.uintp) for indices in (entries.row, entries.col))
        return Sparse(tuple(map(int, entries.shape)), rows, columns, real(entries.data, what).copy())
    array = real(given.toarray() if hasattr(given, "tocoo") else given, what)
    return Dense(array.shape, array.flatten())
