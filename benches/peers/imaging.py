"""Gibbs sweeps on images, against scipy's conjugate gradients and scikit-image."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft2, rfft2
from scipy.signal import convolve2d
from scipy.sparse.linalg import LinearOperator, cg
from skimage.restoration import unsupervised_wiener

from contest import MAX_DEVIATIONS, Array, Result, fastest, gaussdraw, require_close
from grids import gains, laplacian_spectrum, photograph

SIDE = 256

Map = Callable[[Array], Array]

# From the two precisions, the product with Q and the preconditioner.
System = Callable[[float, float], tuple[Map, Map | None]]


@dataclass(frozen=True)
class Model:
    """Data, and the two operators, each with its adjoint."""

    data: Array
    camera: tuple[Map, Map]
    roughness: tuple[Map, Map]


def as_operator(apply: Map) -> LinearOperator:
    return LinearOperator((SIDE**2,) * 2, lambda x: apply(x.reshape(SIDE, SIDE)).ravel(), dtype=float)


def gibbs(model: Model, system: System, start: tuple[float, float], sweeps: int, steps: int) -> tuple[float, float]:
    """The seconds for a sweep, and the last precision of the noise. Solves are warm-started."""
    rng, scene, precisions = np.random.default_rng(1), photograph(SIDE), list(start)
    rough_shape = model.roughness[0](scene).shape

    def sweep() -> None:
        noise, prior = precisions
        rhs = model.camera[1](noise * model.data + noise**0.5 * rng.standard_normal(model.data.shape))
        rhs += model.roughness[1](prior**0.5 * rng.standard_normal(rough_shape))
        product, inverse = system(noise, prior)
        options = {"M": as_operator(inverse), "rtol": 1e-8} if inverse else {"rtol": 0.0}
        scene.ravel()[:] = cg(as_operator(product), rhs.ravel(), scene.ravel(), maxiter=steps, **options)[0]
        residuals = [model.data - model.camera[0](scene), model.roughness[0](scene)]
        precisions[:] = [rng.gamma(residual.size / 2) * 2 / np.vdot(residual, residual) for residual in residuals]

    return fastest(sweep, sweeps), precisions[0]


def our_sweep(arguments: str, sweeps: int, theirs: float, allowed: float | None = None) -> float:
    """The seconds for a sweep, after checking the peer's precision of the noise against our posterior."""
    burn_in = sweeps // 4
    run = gaussdraw(f"{arguments} --chains 1 --burn-in {burn_in} --sweeps {sweeps - burn_in}")
    noise = run.record["parameters"][0]
    allowed = MAX_DEVIATIONS * noise["sd"] if allowed is None else allowed * theirs
    require_close(f"the precision of the noise in `{arguments}`", noise["mean"], theirs, allowed)
    return run.seconds("draws") / sweeps


def superres() -> Iterator[Result]:
    near = np.arange(-15, 16)
    psf = np.exp2(-np.hypot(near[:, None], near) / 2)
    blur, rough = gains(psf / psf.sum(), SIDE), laplacian_spectrum(SIDE)
    shifts, blur_power, rough_power = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 0)], blur**2, rough**2

    def by(gain: Array) -> Map:
        return lambda scene: irfft2(gain * rfft2(scene))

    def photograph_frames(scene: Array) -> Array:
        blurred = by(blur)(scene)
        return np.array([blurred[row::2, column::2] for row, column in shifts])

    def overlay(frames: Array) -> Array:
        total = np.zeros((SIDE, SIDE))
        for (row, column), frame in zip(shifts, frames, strict=True):
            total[row::2, column::2] += frame
        return total

    exact = photograph_frames(photograph(SIDE))
    data = exact + np.random.default_rng(2).standard_normal(exact.shape) / 7.7**0.5
    model = Model(data, (photograph_frames, lambda frames: by(blur)(overlay(frames))), (by(rough), by(rough)))
    views = overlay(np.ones_like(data))

    def plain(noise: float, prior: float) -> tuple[Map, None]:
        weights, stiffness = noise * views, prior * rough_power

        def product(scene: Array) -> Array:
            spectrum = rfft2(scene)
            return irfft2(blur * rfft2(weights * irfft2(blur * spectrum)) + stiffness * spectrum)

        return product, None

    def preconditioned(noise: float, prior: float) -> tuple[Map, Map]:
        return plain(noise, prior)[0], by(1 / (noise * views.mean() * blur_power + prior * rough_power))

    frames = [f"frame-{index}.npy" for index in range(len(shifts))]
    for name, frame in zip(frames, data, strict=True):
        np.save(name, frame)
    np.save("psf.npy", psf)
    np.savetxt("shifts.csv", shifts, delimiter=",")
    command = f"superres {' '.join(frames)} --factor 2 --psf psf.npy --shifts shifts.csv --boundary periodic"
    published = gibbs(model, plain, (7.5, 1e-3), 10, 50)[0]
    tuned, noise = gibbs(model, preconditioned, (7.5, 1e-3), 40, 100)
    for sampler in ("po", "fourier"):
        work, ours = f"`superres`, `{sampler}`: a sweep", our_sweep(f"{command} --sampler {sampler}", 400, noise)
        yield Result(work, ours, "scipy's CG, 50 plain steps as published", published)
        yield Result(work, ours, "scipy's CG, preconditioned", tuned)


def convolution(kernel: Array) -> tuple[Map, Map]:
    return lambda x: convolve2d(x, kernel, "valid"), lambda y: convolve2d(y, kernel, "full")


def notebook() -> Iterator[Result]:
    camera = convolution(np.ones((5, 5)) / 25)
    roughness = convolution(np.array([[0.0, 1, 0], [1, -4, 1], [0, 1, 0]]))
    data = camera[0](photograph(SIDE)) + np.random.default_rng(2).standard_normal((SIDE - 4,) * 2) / 10**0.5
    np.save("blurred.npy", data)

    def system(noise: float, prior: float) -> tuple[Map, None]:
        return lambda x: noise * camera[1](camera[0](x)) + prior * roughness[1](roughness[0](x)), None

    theirs, noise = gibbs(Model(data, camera, roughness), system, (9.0, 5e-4), 4, 50)
    # Four truncated sweeps under a slightly different prior agree only roughly.
    ours = our_sweep("deconvolve blurred.npy --psf box:5 --boundary valid", 100, noise, allowed=0.15)
    yield Result("`deconvolve`, the notebook's model: a sweep", ours, "scipy's CG, 50 plain steps as published", theirs)


def wiener(sweeps: int = 400) -> Iterator[Result]:
    psf = np.ones((5, 5)) / 25
    data = irfft2(gains(psf, SIDE) * rfft2(photograph(SIDE))) + np.random.default_rng(2).standard_normal((SIDE, SIDE))
    np.save("blurred.npy", data)
    chains: list[dict[str, list[float]]] = []
    options = {"min_num_iter": sweeps, "max_num_iter": sweeps}
    theirs = fastest(lambda: chains.append(unsupervised_wiener(data, psf, None, options, clip=False, rng=1)[1]), 2)
    noise = float(np.mean(chains[0]["noise"][sweeps // 2 :]))
    ours = our_sweep("deconvolve blurred.npy --psf box:5 --boundary periodic", sweeps, noise)
    yield Result("`deconvolve`, periodic: a sweep", ours, "scikit-image's `unsupervised_wiener`", theirs / sweeps)
