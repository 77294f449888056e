"""Times gaussdraw and its peers in turn on the same problems, checks that they agree, and prints the ratios."""

import argparse
import contextlib
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import factors
import fields
import imaging
import kriging
import multigrid
import ourselves
import perturbation
import scaling
import textures
from contest import Disagreement, Result

CONTESTS: dict[str, Callable[[], Iterator[Result]]] = {
    "grid": factors.grid,
    "irregular": factors.irregular,
    "dense": factors.dense,
    "fourier": fields.periodic,
    "kernel": fields.kernel,
    "kriging": kriging.conditional,
    "rto": perturbation.deblurring,
    "amg": multigrid.contests,
    "superres": imaging.superres,
    "notebook": imaging.notebook,
    "wiener": imaging.wiener,
    "texture": textures.search,
    "ourselves": ourselves.gains,
}


def duration(times: list[float]) -> str:
    seconds = statistics.median(times)
    scale, unit = next(
        pair for pair in [(1, "s"), (1e3, "ms"), (1e6, "µs")] if seconds * pair[0] >= 1 or pair[0] == 1e6
    )
    return f"{seconds * scale:.3g} {unit}"


def row(rounds: tuple[Result, ...]) -> str:
    ratios = [result.theirs / result.ours for result in rounds]
    ours, theirs = duration([result.ours for result in rounds]), duration([result.theirs for result in rounds])
    ratio = f"{statistics.median(ratios):.3g} ({min(ratios):.3g}–{max(ratios):.3g})"
    return f"| {rounds[0].work} | {ours} | {rounds[0].rival} | {theirs} | {ratio} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/peers/run", description=__doc__)
    parser.add_argument("contests", nargs="*", metavar="CONTEST", help=f"some of {', '.join(CONTESTS)}; default all")
    parser.add_argument("--rounds", type=int, default=3, help="timings of each side; default 3")
    parser.add_argument("--scaling", type=Path, metavar="PNG", help="plot time against size instead")
    arguments = parser.parse_args()
    if unknown := set(arguments.contests) - set(CONTESTS):
        parser.error(f"there is no contest {', '.join(sorted(unknown))}")
    figure = arguments.scaling and arguments.scaling.resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if figure:
            return scaling.plot(figure)
        print("| Work | Ours | Against | Its time | Ratio (range) |\n| --- | --- | --- | --- | --- |")
        for name in arguments.contests or CONTESTS:
            for rounds in zip(*(list(CONTESTS[name]()) for _ in range(arguments.rounds)), strict=True):
                print(row(rounds), flush=True)


if __name__ == "__main__":
    try:
        main()
    except Disagreement as cause:
        sys.exit(f"The answers disagree. {cause}")
