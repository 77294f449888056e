"""Time against size, as a figure."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import factors
import fields
from contest import Result

Curves = dict[str, list[float]]


def add(curves: Curves, results: dict[str, Result], rival: str) -> None:
    for name, result in results.items():
        curves.setdefault(name, []).append(result.ours)
    curves.setdefault(rival, []).append(next(iter(results.values())).theirs)


def plot(path: Path) -> None:
    factor_sides, fourier_sides = [16, 32, 64, 128, 256, 512, 1024], [64, 128, 256, 512, 1024, 2048]
    first: Curves = {}
    batched: Curves = {}
    periodic: Curves = {}
    for side in factor_sides:
        tree, _, batch, cholesky, _ = factors.grid(side)
        add(first, {"tree": tree, "cholesky, from a file": cholesky}, "CHOLMOD")
        add(batched, {"tree": batch}, "CHOLMOD")
    for side in fourier_sides:
        add(periodic, {"fourier": next(fields.periodic(side))}, "ducc0")

    panels = [
        ("thin-plate-column: set-up and first draw", factor_sides, first),
        ("thin-plate-column: each of many draws", factor_sides, batched),
        ("thin-plate: a draw", fourier_sides, periodic),
    ]
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for index, (title, sides, curves) in enumerate(panels):
        axes = figure.add_subplot(1, len(panels), index + 1)
        for name, seconds in curves.items():
            axes.loglog(sides, seconds, "ks--" if name in ("CHOLMOD", "ducc0") else "o-", label=name)
            print(f"{title}, {name}:", *(f"{side}: {time:.3g} s," for side, time in zip(sides, seconds, strict=True)))
        axes.set(title=title, xlabel="side of the grid", ylabel="seconds")
        axes.set_xticks(sides, [str(side) for side in sides])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=110)
