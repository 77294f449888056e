"""Stationary fields, against scipy, ducc0 and gaussianfft."""

from collections.abc import Callable, Iterator
from pathlib import Path

import ducc0
import gaussianfft
import numpy as np
import scipy.fft

from contest import Array, Result, fastest, gaussdraw, require_close, require_energy
from grids import laplacian_spectrum, thin_plate


def recipes(side: int) -> dict[str, Callable[[], Array]]:
    rng, root = np.random.default_rng(1), (laplacian_spectrum(side) ** 2 + 0.01) ** -0.5
    amplitudes = root / (side * np.sqrt(2))
    # The transform drops the part of the edge columns that is not Hermitian, which is half their power.
    amplitudes[:, [0, -1]] *= np.sqrt(2)

    def filtered_noise() -> Array:
        return scipy.fft.irfft2(root * scipy.fft.rfft2(rng.standard_normal((side, side))))

    def drawn_spectrum() -> Array:
        spectrum = rng.standard_normal((side, side + 2)).view(complex)
        spectrum *= amplitudes
        return ducc0.fft.c2r(spectrum, lastsize=side, forward=False, allow_overwriting_input=True)

    return {"ducc0, one transform": drawn_spectrum, "scipy, two transforms": filtered_noise}


def periodic(side: int = 1024) -> Iterator[Result]:
    precision, draws = thin_plate(side), 64
    command = f"sample thin-plate --size {side} --sampler fourier"
    require_energy("gaussdraw", gaussdraw(f"{command} --draws 4").array("draws"), precision)
    ours = gaussdraw(f"{command} --draws {draws} --no-draws").seconds("draws") / draws
    for rival, draw in recipes(side).items():
        require_energy(rival, draw(), precision)
        yield Result(f"`fourier`, {side}²: a draw", ours, rival, fastest(draw, 15))


def kernel(side: int = 512, reach: float = 10.0) -> Iterator[Result]:
    Path("kernel.toml").write_text(f"shape = [{side}, {side}]\n[[term]]\nkernel = 'exponential'\nrange = {reach}\n")
    draws = 16
    run = gaussdraw(f"sample kernel.toml --sampler embedding --draws {draws}")
    # Its range is where the correlation has fallen to exp(−3).
    variogram = gaussianfft.variogram("exponential", 3 * reach, 3 * reach)
    gaussianfft.seed(1)

    def draw() -> Array:
        return gaussianfft.simulate(variogram, side, 1.0, side, 1.0).reshape(side, side)

    for who, fields in [("gaussdraw", run.array("draws")), ("gaussianfft", np.stack([draw() for _ in range(draws)]))]:
        for lag in (1, 4):
            found, expected = np.mean((fields[:, lag:] - fields[:, :-lag]) ** 2) / 2, 1 - np.exp(-lag / reach)
            require_close(f"{who}'s variogram at lag {lag}", found, expected, 0.02 * expected)
    theirs, each = fastest(draw, 10), run.seconds("draws") / draws
    first = gaussdraw("sample kernel.toml --sampler embedding --draws 1").seconds("setup", "draws")
    yield Result(f"`embedding`, {side}²: set-up and first draw", first, "gaussianfft", theirs)
    yield Result(f"`embedding`, {side}²: a further draw", each, "gaussianfft", theirs)
