"""What every contest shares: running gaussdraw, timing a peer, and checking that the answers agree."""

import json
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ASSETS = Path(__file__).resolve().parents[2] / "assets"

# A normal statistic is further out than this about twice in a billion.
MAX_DEVIATIONS = 6.0


@dataclass(frozen=True)
class Result:
    """One timing of a piece of work by both sides, in seconds."""

    work: str
    ours: float
    rival: str
    theirs: float


class Disagreement(Exception):
    """The two sides did not solve the same problem, so their times mean nothing."""


@dataclass(frozen=True)
class Run:
    """A finished run of gaussdraw. The next one replaces its files."""

    record: dict[str, Any]

    def seconds(self, *parts: str) -> float:
        return sum(self.record["seconds"][part] for part in parts)

    def array(self, name: str) -> Array:
        return np.load(f"ours/{name}.npy")


def gaussdraw(arguments: str, threads: int = 1) -> Run:
    """Runs the binary in the working folder. No argument may hold a space."""
    common = ["--threads", str(threads), "--seed", "1", "--json", "--quiet", "--out", "ours", "--force"]
    done = subprocess.run([os.environ["GAUSSDRAW"], *arguments.split(), *common], capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"gaussdraw {arguments}: {done.stderr}")
    return Run(json.loads(done.stdout))


def fastest(work: Callable[[], object], repeats: int = 1) -> float:
    """A peer is credited with its best time, while gaussdraw's is its mean."""

    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def require_close(what: str, ours: float, theirs: float, allowed: float) -> None:
    if not abs(ours - theirs) <= allowed:
        raise Disagreement(f"{what}: {ours:.10g} against {theirs:.10g}, where {allowed:.3g} is allowed")


def energy_deviation(offsets: Array, precision: Any) -> float:  # noqa: ANN401
    """How far the draws' Q-norms from the mean are from χ², in standard deviations."""
    flat = offsets.reshape(-1, precision.shape[0]).T.astype(float)
    return float((np.vdot(flat, precision @ flat) - flat.size) / np.sqrt(2 * flat.size))


def require_energy(who: str, offsets: Array, precision: Any) -> None:  # noqa: ANN401
    require_close(f"the energy of {who}'s draws", energy_deviation(offsets, precision), 0, MAX_DEVIATIONS)
