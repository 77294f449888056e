"""Perturbation-optimisation with our multigrid, against scipy's conjugate gradients with PyAMG's."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyamg
import scipy.sparse
import scipy.sparse.linalg

from contest import Array, Disagreement, Result, fastest, gaussdraw, require_energy

DRAWS, TOLERANCE, MAX_STEPS = 8, 0.01, 400


def gradient(shape: tuple[int, ...]) -> Any:  # noqa: ANN401
    """The differences between neighbours. Its normal matrix is the Laplacian with mirrored edges."""
    sites = np.arange(np.prod(shape)).reshape(shape)
    pick = scipy.sparse.identity(sites.size, format="csr")
    ends = [(np.delete(sites, 0, axis), np.delete(sites, -1, axis)) for axis in range(len(shape))]
    return scipy.sparse.vstack([pick[later.ravel()] - pick[earlier.ravel()] for later, earlier in ends]).tocsr()


def peer(precision: Any, rhs: Array, build: Any) -> tuple[float, float]:  # noqa: ANN401
    """The seconds of the set-up, and of a solve with the fewest steps that meet our tolerance."""
    start = time.perf_counter()
    cycle = build(precision).aspreconditioner()
    setup = time.perf_counter() - start
    iterates: list[Array] = []
    exact, unconverged = scipy.sparse.linalg.cg(
        precision, rhs, M=cycle, rtol=1e-9, maxiter=MAX_STEPS, callback=lambda x: iterates.append(x.copy())
    )
    if unconverged:
        return setup, np.inf
    steps = 1 + sum((x - exact) @ (precision @ (x - exact)) > TOLERANCE**2 for x in iterates)
    return setup, fastest(lambda: scipy.sparse.linalg.cg(precision, rhs, M=cycle, rtol=0, maxiter=steps))


def contest(name: str, stencil: str, root: Any, measured: Array, weight: float) -> Iterator[Result]:  # noqa: ANN401
    np.save("data.npy", np.where(measured, 0.0, np.nan))
    Path("model.toml").write_text(
        f"shape = {list(measured.shape)}\nboundary = 'reflect'\n"
        f"[[term]]\nstencil = '{stencil}'\n[[term]]\ndata = 'data.npy'\nprecision = {weight}\n"
    )
    weights = weight * measured.ravel()
    precision = (root.T @ root + scipy.sparse.diags(weights)).tocsr()
    run = gaussdraw(f"sample model.toml --sampler po --draws {DRAWS}")
    require_energy("gaussdraw", run.array("draws").reshape(DRAWS, -1), precision)

    rng = np.random.default_rng(1)
    rhs = root.T @ rng.normal(size=root.shape[0]) + weights**0.5 * rng.normal(size=weights.size)
    times = [peer(precision, rhs, build) for build in (pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver)]
    first, further = min(sum(pair) for pair in times), min(solve for _, solve in times)
    if not np.isfinite(first):
        raise Disagreement("PyAMG did not converge")
    draw = run.seconds("draws") / DRAWS
    yield Result(f"`po`, {name}: set-up and first draw", run.seconds("setup") + draw, "PyAMG", first)
    yield Result(f"`po`, {name}: a further draw", draw, "PyAMG", further)


def contests() -> Iterator[Result]:
    measured = np.ones((256, 256), bool)
    measured[64:192, 64:192] = False
    edges = gradient(measured.shape)
    yield from contest("256² with a hole", "biharmonic", edges.T @ edges, measured, 100.0)
    wells = np.random.default_rng(0).random((64, 64, 64)) < 1e-3
    yield from contest("64³ with wells", "laplacian", gradient(wells.shape), wells, 1e4)
