"""Conditional draws from scattered data, against GSTools."""

import time
from collections.abc import Iterator
from pathlib import Path

import gstools
import numpy as np

from contest import Result, fastest, gaussdraw, require_close

MODEL = """shape = [{side}, {side}]
[[term]]
kernel = "exponential"
range = {reach}
trend = "constant"
[[term]]
points = "points.csv"
value = "v"
"""


def conditional(side: int = 512, count: int = 1000, reach: float = 30.0, draws: int = 10) -> Iterator[Result]:
    """Our time is that of the whole process. Both sides also give the kriging mean and variance."""
    gstools.config.NUM_THREADS = 1
    model = gstools.Exponential(dim=2, len_scale=reach)
    places = np.random.default_rng(1).uniform(0, side - 1, (2, count))
    values = 5 + gstools.SRF(model)(places, seed=1)
    np.savetxt("points.csv", np.column_stack([*places, values]), delimiter=",", header="x,y,v", comments="")
    Path("points.toml").write_text(MODEL.format(side=side, reach=reach))
    start = time.perf_counter()
    run = gaussdraw(f"sample points.toml --draws {draws}")
    ours = time.perf_counter() - start

    field = gstools.CondSRF(gstools.krige.Ordinary(model, places, values))
    field.set_pos([np.arange(side, dtype=float)] * 2, "structured")
    theirs = fastest(lambda: [field(seed=seed, chunk_size=20000) for seed in range(draws)])
    require_close("the gap in the mean", np.abs(run.array("mean") - field.krige.field).max(), 0, 1e-6)
    require_close("the gap in the variance", np.abs(run.array("sd") ** 2 - field.krige.krige_var).max(), 0, 1e-6)
    work = f"`{run.record['sampler']}`, {side}² from {count:,} points: {draws} draws, in all"
    yield Result(work, ours, "GSTools", theirs)
