"""The harness and comparisons."""

from collections.abc import Iterable, Mapping
from typing import Any

from . import _native
from ._inputs import Seed, optional, seed_of
from ._messages import Error
from ._model import Gaussian
from ._reports import Comparison, Report
from ._subjects import Chain, Stored, subject_of


def _ready(model: Gaussian) -> _native.Model:
    if not isinstance(model, Gaussian):
        raise Error(f"the model must be a Gaussian, not {type(model).__name__}")
    return model._ready()


def check(model: Gaussian, draws: Any, *, chain: bool = False, alpha: float = 1e-6) -> Report:
    """Tests draws of the shape `(draws, *shape)`, which may also be flat.

    With `chain`, they are the states of a Markov chain, or `(chains, draws, *shape)` of several. Right draws fail with
    a chance of at most `alpha`.
    """
    native = _ready(model)
    found = _native.judge(native, "the draws", Stored(draws, model.shape, chain), 0, None, alpha)
    return Report(*found, model.shape)


def judge(
    model: Gaussian,
    sampler: Any,
    *,
    chain: bool = False,
    draws: int | None = None,
    seed: Seed = 0,
    alpha: float = 1e-6,
) -> Report:
    """Runs every check that applies to a sampler.

    It is a SPEC, a function `draw(rng)`, or a chain's `step(x, rng)`; see also `Chain` and `Within`. A function that
    is affine in `rng.standard_normal` and `rng.normal` gets the exact check, on up to 2,500 unknowns. That has no Monte
    Carlo error, and gives `kl`. Any other gets the statistical tests alone, and `why_not_exact` has the reason.
    """
    native, seed = _ready(model), seed_of(seed)
    name, subject = subject_of(Chain(sampler) if chain and callable(sampler) else sampler, model, seed)
    found = _native.judge(native, name or str(subject), subject, seed, optional(draws, "`draws`"), alpha)
    return Report(*found, model.shape)


def compare(
    model: Gaussian,
    samplers: Iterable[Any] | Mapping[str, Any] = ("cholesky", "fourier", "po", "tree"),
    *,
    draws: int | None = None,
    repeats: int | None = None,
    budget: float | None = None,
    seed: Seed = 0,
) -> Comparison:
    """Times, judges and ranks samplers: anything that `judge` takes, and `Draws`. A mapping gives them names.

    A SPEC such as "po:steps=4/8/16" makes several rows. Each is timed `repeats` times, within `budget` seconds.
    """
    native, seed = _ready(model), seed_of(seed)
    if isinstance(samplers, str):
        samplers = samplers.split(",")
    named = samplers.items() if isinstance(samplers, Mapping) else [(None, sampler) for sampler in samplers]
    entrants = []
    for name, sampler in named:
        own_name, subject = subject_of(sampler, model, seed)
        entrants.append((own_name if name is None else str(name), subject))
    counts = optional(draws, "`draws`"), optional(repeats, "`repeats`")
    return Comparison(*_native.compare(native, entrants, seed, *counts, budget))
