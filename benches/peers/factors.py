"""Sparse factors, against CHOLMOD."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist
from sksparse.cholmod import cholesky

from contest import Array, Result, fastest, gaussdraw, require_close, require_energy
from grids import thin_plate_column

BATCH = 32


class Cholmod:
    def __init__(self, precision: scipy.sparse.csc_matrix, ordering: str) -> None:
        self.factor = cholesky(precision, mode="supernodal", ordering_method=ordering)
        self.sites, self.rng = precision.shape[0], np.random.default_rng(1)

    def draw(self, count: int) -> Array:
        # Transposed, the noise is in the column-major order that CHOLMOD takes without a copy.
        white = self.rng.standard_normal((count, self.sites)).T
        return self.factor.apply_Pt(self.factor.solve_Lt(white, use_LDLt_decomposition=False)).T


@dataclass(frozen=True)
class Times:
    first: float
    single: float
    batched: float
    log_det: float


def time_ordering(precision: scipy.sparse.csc_matrix, ordering: str) -> Times:
    made: list[Cholmod] = []
    set_up = fastest(lambda: made.append(Cholmod(precision, ordering)))
    single, batched = fastest(lambda: made[0].draw(1), 3), fastest(lambda: made[0].draw(BATCH), 2) / BATCH
    require_energy("CHOLMOD", made[0].draw(4), precision)
    return Times(set_up + single, single, batched, made[0].factor.logdet())


def time_cholmod(precision: scipy.sparse.csc_matrix, dissection: str = "nesdis") -> Times:
    """Each figure is for the better of minimum degree and nested dissection."""
    a, b = (time_ordering(precision, ordering) for ordering in ("amd", dissection))
    return Times(min(a.first, b.first), min(a.single, b.single), min(a.batched, b.batched), a.log_det)


def time_ours(arguments: str, draws: int, precision: scipy.sparse.csc_matrix, log_det: float) -> tuple[float, float]:
    """The set-up, and each draw."""
    run = gaussdraw(f"sample {arguments} --draws {draws}")
    require_close("log det Q", run.record["log_det"], log_det, 1e-10 * abs(log_det))
    require_energy("gaussdraw", run.array("draws") - run.array("mean"), precision)
    return run.seconds("setup"), run.seconds("draws") / draws


def grid(side: int = 512) -> Iterator[Result]:
    precision = thin_plate_column(side)
    scipy.sparse.save_npz("q.npz", precision, compressed=False)
    tree = f"thin-plate-column --size {side} --sampler tree"
    theirs = time_cholmod(precision)
    set_up, single = time_ours(tree, 1, precision, theirs.log_det)
    yield Result(f"`tree`, {side}²: set-up and first draw", set_up + single, "CHOLMOD", theirs.first)
    whole = fastest(lambda: gaussdraw(f"sample thin-plate-column --size {side}"))
    yield Result(
        f"`sample`, {side}²: the whole process, with exact variances", whole, "CHOLMOD's first draw", theirs.first
    )
    batched = time_ours(tree, 64, precision, theirs.log_det)[1]
    yield Result(f"`tree`, {side}²: each of 64 draws", batched, "CHOLMOD, 32 at once", theirs.batched)
    set_up, single = time_ours("q.npz --sampler cholesky", 1, precision, theirs.log_det)
    yield Result(f"`cholesky`, {side}² from a file: set-up and first draw", set_up + single, "CHOLMOD", theirs.first)
    yield Result(f"`cholesky`, {side}² from a file: a single draw", single, "CHOLMOD", theirs.single)


def laplacian(ends: Array, others: Array, ridge: float) -> scipy.sparse.csc_matrix:
    """That of the graph with these edges, plus a ridge."""
    size = int(max(ends.max(), others.max())) + 1
    edges = scipy.sparse.csc_matrix((np.ones(len(ends)), (ends, others)), shape=(size, size))
    edges = ((edges + edges.T) > 0).astype(float)
    return scipy.sparse.csc_matrix(scipy.sparse.diags(ridge + np.ravel(edges.sum(0))) - edges)


def on_mesh(sites: int, axes: int) -> scipy.sparse.csc_matrix:
    cells = Delaunay(np.random.default_rng(0).random((sites, axes))).simplices
    pairs = np.concatenate([cells[:, [a, b]] for a in range(axes + 1) for b in range(a)])
    return laplacian(pairs[:, 0], pairs[:, 1], 0.01)


def irregular() -> Iterator[Result]:
    """Matrices with no grid behind them. The vertices of the meshes come in random order."""
    plane, chain = on_mesh(100_000, 2), np.arange(499_999.0)
    precisions = {
        "a 2-D mesh of 100,000, of second order": scipy.sparse.csc_matrix(plane @ plane),
        "a 3-D mesh of 30,000": on_mesh(30_000, 3),
        "a chain of 500,000": laplacian(chain, chain + 1, 1),
    }
    for name, precision in precisions.items():
        scipy.sparse.save_npz("q.npz", precision, compressed=False)
        theirs = time_cholmod(precision, "metis")
        first = sum(time_ours("q.npz --sampler cholesky", 1, precision, theirs.log_det))
        yield Result(f"`cholesky`, {name}: set-up and first draw", first, "CHOLMOD", theirs.first)


def dense(size: int = 3000, draws: int = 100) -> Iterator[Result]:
    """LAPACK has the matrix in memory, and writes nothing."""
    rng = np.random.default_rng(0)
    sites = rng.random((size, 2))
    covariance = np.exp(-cdist(sites, sites) / 0.2)
    np.save("c.npy", covariance)
    ours = fastest(lambda: gaussdraw(f"sample c.npy --covariance --draws {draws}"))
    require_energy("gaussdraw", np.load("ours/draws.npy"), np.linalg.inv(covariance))
    theirs = fastest(lambda: scipy.linalg.cholesky(covariance, lower=True) @ rng.standard_normal((size, draws)), 3)
    yield Result(f"`sample`, a dense covariance of {size:,}: the whole process, {draws} draws", ours, "LAPACK", theirs)
