"""What can be judged, and its form for the native module."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._dealer import Dealer
from ._inputs import Array, fields, flat, real
from ._messages import Error
from ._model import Gaussian, Sampler

# The calls that show how much noise a function takes, and whether it takes anything else.
_TRIALS = 3


@dataclass(frozen=True)
class Chain:
    """A Markov chain, by its `step(x, rng)`. It begins at `start`, or by default at a draw from the target."""

    step: Callable[[Array, np.random.Generator], ArrayLike]
    start: ArrayLike | None = None


@dataclass(frozen=True)
class Within:
    """A function that promises each draw only to within `tolerance` standard deviations, as an iterative solve does."""

    function: Callable[[np.random.Generator], ArrayLike]
    tolerance: float = 0.01


@dataclass(frozen=True)
class Draws:
    """Draws that were made elsewhere, for `compare`, with the seconds that all of them took."""

    draws: Any
    seconds: float
    chain: bool = False


class Function:
    """A user's function, with the noise that it takes."""

    def __init__(self, given: Any, model: Gaussian, seed: int) -> None:
        self.is_chain = isinstance(given, Chain)
        self.tolerance = float(given.tolerance) if isinstance(given, Within) else 0.0
        if isinstance(given, Within) and not 0 < self.tolerance < np.inf:
            raise Error(f"the tolerance must be positive, not {given.tolerance}")
        self._function: Any = given.step if self.is_chain else given.function if isinstance(given, Within) else given
        self._shape, self._dealer = model.shape, Dealer(seed)
        self.start = None
        if self.is_chain:
            start = model.sample(seed=seed ^ 1) if given.start is None else given.start
            self.start = flat(start, self._shape, "the chain's start")
        self.normals, self.obstacle = self._try()

    def _try(self) -> tuple[int, str | None]:
        """The normals that a call takes, and why the exact check cannot apply, if that shows."""
        noise = np.random.default_rng(0)
        self.call(np.empty(0), self.start)
        normals, before = self._dealer.dealt, self._dealer.bit_generator.state
        for _ in range(_TRIALS):
            self.call(noise.standard_normal(normals), self.start)
            if self._dealer.dealt != normals:
                return normals, "the number of normals that the sampler takes varies"
        if self._dealer.bit_generator.state != before:
            return normals, "the sampler takes other randomness from `rng` than `standard_normal` and `normal`"
        return normals, None

    def call(self, noise: Array, state: Array | None) -> Array:
        self._dealer.deal(noise)
        # A step may well work in place.
        arguments = [np.array(state).reshape(self._shape)] if self.is_chain else []
        return flat(self._function(*arguments, self._dealer), self._shape, "the sampler's draw")


class Stored:
    """Draws that are converted a few at a time, so that an array on disk need not fit in memory."""

    def __init__(self, draws: Any, shape: tuple[int, ...], chain: bool, seconds: float = 0.0) -> None:
        array = draws if isinstance(draws, np.ndarray) else real(draws, "the draws")
        leading = fields(array, shape, "the draws")
        if len(leading) > 1 + chain:
            raise Error(f"the draws have the shape {array.shape}. For (chains, draws, …), give `chain=True`.", "Shape")
        self._chains = list(array) if len(leading) == 2 else [array if leading else array[None]]
        self._sites, self._done = int(np.prod(shape)), 0
        self.lengths, self.is_chain, self.seconds = [len(one) for one in self._chains], bool(chain), float(seconds)

    def read(self, values: int) -> Array:
        chain, first = divmod(self._done, self.lengths[0])
        self._done += values // self._sites
        return real(self._chains[chain][first : first + values // self._sites], "the draws").reshape(-1)


Subject: TypeAlias = str | Function | Stored


def _is_step(function: Any) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(one.default is one.empty and one.kind <= one.POSITIONAL_OR_KEYWORD for one in parameters) == 2


def subject_of(given: Any, model: Gaussian, seed: int) -> tuple[str | None, Subject]:
    """A name, unless it is a SPEC, and the subject."""
    if isinstance(given, str | Sampler):
        return None, given if isinstance(given, str) else given.spec
    if isinstance(given, Draws):
        return "draws", Stored(given.draws, model.shape, given.chain, given.seconds)
    function = given.step if isinstance(given, Chain) else given.function if isinstance(given, Within) else given
    if not callable(function):
        raise Error(f"a sampler is a SPEC or a function, not {type(function).__name__}. For draws, use `check`.")
    if function is given and _is_step(function):
        given = Chain(function)
    return getattr(function, "__name__", type(function).__name__), Function(given, model, seed)
