"""Perturbation-optimisation at fixed precisions, against CUQIpy's LinearRTO."""

from collections.abc import Iterator
from pathlib import Path

import cuqi
import numpy as np
import scipy.sparse
from sksparse.cholmod import cholesky

from contest import MAX_DEVIATIONS, Disagreement, Result, energy_deviation, fastest, gaussdraw, require_energy
from grids import laplacian, photograph

NOISE, PRIOR, DRAWS = 10.0, 1e-3, 10


def deblurring(side: int = 128) -> Iterator[Result]:
    line = sum(scipy.sparse.eye(side, k=offset) for offset in range(-2, 3)) / 5
    blur, root = scipy.sparse.csr_matrix(scipy.sparse.kron(line, line)), PRIOR**0.5 * laplacian(side, periodic=False)
    data = blur @ photograph(side).ravel() + np.random.default_rng(2).standard_normal(side * side) / NOISE**0.5
    precision = scipy.sparse.csc_matrix(NOISE * blur.T @ blur + root.T @ root)
    mean = cholesky(precision)(NOISE * blur.T @ data)

    np.save("box.npy", np.ones((5, 5)) / 25)
    np.save("curvature.npy", np.array([[0.0, -1, 0], [-1, 4, -1], [0, -1, 0]]))
    np.save("data.npy", data.reshape(side, side))
    Path("model.toml").write_text(
        f"shape = [{side}, {side}]\nboundary = 'zero'\n"
        f"[[term]]\nconvolve = 'box.npy'\ndata = 'data.npy'\nprecision = {NOISE}\n"
        f"[[term]]\nconvolve = 'curvature.npy'\nprecision = {PRIOR}\n"
    )
    run = gaussdraw(f"sample model.toml --sampler po --draws {DRAWS}")
    require_energy("gaussdraw", run.array("draws").reshape(DRAWS, -1) - mean, precision)

    x = cuqi.distribution.Gaussian(np.zeros(side * side), sqrtprec=root, name="x")
    y = cuqi.distribution.Gaussian(cuqi.model.LinearModel(blur)(x), prec=NOISE, name="y")
    posterior = cuqi.distribution.JointDistribution(x, y)(y=data)
    # It gets the fewest steps that pass the same check, and starts from the exact mean.
    for steps in (10, 20, 40, 80, 160, 320, 640):
        np.random.seed(1)
        sampler = cuqi.sampler.LinearRTO(posterior, initial_point=mean, maxit=steps, tol=1e-12).sample(DRAWS)
        if abs(energy_deviation(sampler.get_samples().samples.T - mean, precision)) < MAX_DEVIATIONS:
            rival = f"CUQIpy's `LinearRTO`, {steps} steps"
            yield Result(
                f"`po`, {side}² deblurring: a draw", run.seconds("draws") / DRAWS, rival, fastest(sampler.step, 5)
            )
            return
    raise Disagreement("LinearRTO did not converge")
