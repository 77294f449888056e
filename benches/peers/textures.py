"""The search for one pixel of a texture, against the same search as one BLAS product."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from skimage.io import imread

from contest import ASSETS, MAX_DEVIATIONS, Array, Result, fastest, gaussdraw, require_close

SIZE, BANDWIDTH, SEARCHES = 200, 0.01 * 24**0.5, 1000


def windows(image: Array, side: int) -> Array:
    """One in each column, scaled to [0, 1]."""
    return sliding_window_view(image / 255, (side, side)).reshape(-1, side * side).T.astype(np.float32, order="C")


def search() -> Iterator[Result]:
    grass, rng = imread(ASSETS / "grass.png"), np.random.default_rng(1)
    corners = windows(grass, 5)
    context, values = corners[:-1] / np.float32(BANDWIDTH), corners[-1]
    halved_norms = np.einsum("ij,ij->j", context, context) / 2

    def weights(query: Array) -> Array:
        scores = (query / np.float32(BANDWIDTH)) @ context - halved_norms
        return np.exp(scores - scores.max())

    def draw_pixels() -> None:
        for query in corners[:-1, :SEARCHES].T:
            totals = weights(query).cumsum()
            totals.searchsorted(totals[-1] * np.float32(0.5))

    run = gaussdraw(f"texture grass --method bickel-levina --window 5 --size {SIZE} --bandwidth {BANDWIDTH}")
    # Given its neighbours, each of our pixels must follow the peer's law. Its level under that law is then uniform.
    levels = []
    for window in windows(run.array("texture"), 5).T[1000:6000]:
        mass = weights(window[:-1])
        below, equal = (mass[chosen].sum() for chosen in (values < window[-1], values == window[-1]))
        levels.append((below + rng.random() * equal) / mass.sum())
    for power in (1, 2):
        moment = float(np.mean(np.cos(np.pi * power * np.array(levels))))
        require_close("the law of a pixel", moment, 0, MAX_DEVIATIONS / np.sqrt(2 * len(levels)))
    ours, theirs = run.seconds("draws") / SIZE**2, fastest(draw_pixels, 3) / SEARCHES
    yield Result("`texture`, `bickel-levina`, 5×5: a pixel", ours, "numpy", theirs)

    # Under weights w, the distance to a query q is w·s² − 2 (w q)·s and a constant.
    squares = windows(grass, 11)
    table, coefficients = np.concatenate([squares * squares, squares]), rng.random(2 * len(squares), np.float32)

    def find_matches() -> None:
        for _ in range(SEARCHES):
            distances = coefficients @ table
            np.nonzero(distances <= np.float32(1.21) * distances.min())

    ours = gaussdraw(f"texture grass --method efros-leung --window 11 --size {SIZE}").seconds("draws") / SIZE**2
    yield Result(
        "`texture`, `efros-leung`, 11×11: a pixel", ours, "numpy, the search alone", fastest(find_matches, 3) / SEARCHES
    )
