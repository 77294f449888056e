"""Restoration and textures. Each runs its command in a temporary folder, and so gives the same results."""

import csv
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._inputs import Array, Seed, real, seed_of
from ._messages import Error
from ._reports import Document


class _Run:
    def __init__(self, folder: Path, channel_axis: int | None) -> None:
        self._folder, self._channel_axis = folder, channel_axis

    def file(self, name: str, values: Any) -> str:
        """Integer images keep their type, since that says what white is."""
        is_image = getattr(values, "dtype", None) in (np.uint8, np.uint16) and not np.ma.isMaskedArray(values)
        np.save(self._folder / name, values if is_image else real(values, f"`{name}`"))
        return str(self._folder / f"{name}.npy")

    def picture(self, name: str, values: Any) -> str:
        """The file, and the word that says what its last axis is."""
        array = values if isinstance(values, np.ndarray) else real(values, f"`{name}`")
        if self._channel_axis is None:
            return self.file(name, array) + (":frames" if array.ndim > 2 else "")
        if array.ndim < 3 or not -array.ndim <= self._channel_axis < array.ndim:
            raise Error(f"an array of the shape {array.shape} has no channel axis {self._channel_axis}", "Shape")
        self._channel_axis -= array.ndim * (self._channel_axis >= 0)
        array = np.moveaxis(array, self._channel_axis, -1)
        return self.file(name, array) + (":colour" if array.shape[-1] == 3 else ":channels-last")

    def start(self, command: str, source: str, seed: Seed, options: dict[str, Any]) -> None:
        words = ["gaussdraw", command, source, f"--out={self._folder / 'out'}", f"--seed={seed_of(seed)}"]
        for key, value in options.items():
            if value is not None and value is not False:
                words.append(f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}"))
        # The last line names the page's file, which will be gone.
        text = _native.run(words).rpartition("\n")[0]
        forms = text, self.text("report.html"), self.text("run.json")
        self.forms = [form.replace(f"{self._folder}/", "") for form in forms]

    def text(self, name: str) -> str:
        return (self._folder / "out" / name).read_text(encoding="utf-8")

    def has(self, name: str) -> bool:
        return (self._folder / "out" / f"{name}.npy").exists()

    def array(self, name: str, has_channels: bool = True) -> Array:
        """A result, with its channels where the input had them."""
        array: Array = np.load(self._folder / "out" / f"{name}.npy")
        if self._channel_axis is None or not has_channels:
            return array
        return np.moveaxis(array, -1, max(self._channel_axis, -array.ndim))


@contextmanager
def _running(channel_axis: int | None) -> Iterator[_Run]:
    with tempfile.TemporaryDirectory(prefix="gaussdraw-arrays-", ignore_cleanup_errors=True) as folder:
        yield _Run(Path(folder), channel_axis)


class Restoration(Document):
    """A restored scene: its `mean` and `sd`, and the frames' `residuals`.

    `chains` has the kept sweeps of each parameter, of the shape (chains, sweeps), and then the restored channels if
    there are several. `shifts` has those that were estimated.
    """

    def __init__(self, run: _Run) -> None:
        super().__init__(*run.forms)
        self.mean, self.sd, self.residuals = (run.array(name) for name in ("mean", "sd", "residuals"))
        self.shifts = None if self.record["shifts"] is None else np.array(self.record["shifts"])
        kept = [row for row in csv.DictReader(run.text("chains.csv").splitlines()) if row["kept"] == "1"]
        self.chains: dict[str, Array] = {}
        for name in dict.fromkeys(parameter["name"] for parameter in self.record["parameters"]):
            values = np.array([float(row[name]) for row in kept])
            values = values.reshape(-1, self.record["chains"], self.record["sweeps"])
            self.chains[name] = np.moveaxis(values, 0, -1) if "channel" in kept[0] else values[0]

    def to_arviz(self) -> Any:
        """The chains, as ArviZ's posterior."""
        import arviz

        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=self.chains)
        return arviz.from_dict({"posterior": self.chains})


class Texture(Document):
    """`texture` is the result, with a leading axis for several draws. Those also give the `mean` and `sd`, or for
    categories the `frequencies`, whose last axis follows the codes in rising order."""

    def __init__(self, run: _Run) -> None:
        super().__init__(*run.forms)
        self.texture = run.array("texture")
        self.mean, self.sd = (run.array(name) if run.has(name) else None for name in ("mean", "sd"))
        self.frequencies = run.array("frequencies", False) if run.has("frequencies") else None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.texture, dtype) if copy else np.asarray(self.texture, dtype)


def _psf(run: _Run, psf: str | ArrayLike) -> str:
    return psf if isinstance(psf, str) else run.file("psf", psf)


def deconvolve(
    image: ArrayLike, psf: str | ArrayLike, *, channel_axis: int | None = None, seed: Seed = None, **options: Any
) -> Restoration:
    """Restores a blurred image or z-stack. `psf` is an array, or a name such as "gaussian:2" or "gaussian:auto".

    The options are the command's: `noise`, `prior`, `boundary`, `sampler`, `sweeps`, `burn_in`, `chains`, `as_given`.
    """
    with _running(channel_axis) as run:
        run.start("deconvolve", run.picture("image", image), seed, {"psf": _psf(run, psf), **options})
        return Restoration(run)


def superres(
    frames: ArrayLike,
    factor: float,
    psf: str | ArrayLike,
    *,
    shifts: ArrayLike | None = None,
    channel_axis: int | None = None,
    seed: Seed = None,
    **options: Any,
) -> Restoration:
    """Restores a scene `factor` times finer than its frames, which lie along the first axis.

    `shifts` has a row (r, c) for each frame, in scene pixels, and is estimated by default. See `deconvolve`.
    """
    with _running(channel_axis) as run:
        options |= {"factor": factor, "psf": _psf(run, psf)}
        options["shifts"] = None if shifts is None else run.file("shifts", shifts)
        run.start("superres", run.picture("frames", frames), seed, options)
        return Restoration(run)


def texture(
    exemplar: ArrayLike,
    size: ArrayLike | None = None,
    *,
    data: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    seed: Seed = None,
    **options: Any,
) -> Texture:
    """Grows a field like the exemplar, or fills it where `mask` is true.

    `data` has a row for each hard datum: its site, and then its value. The options are the command's: `method`,
    `draws`, `categorical`, `window`, `levels`, `bandwidth`, `tile`, `icm`, `sweeps`, `block`.
    """
    with _running(channel_axis) as run:
        options["size"] = None if size is None else "x".join(map(str, np.atleast_1d(size)))
        options["data"] = None if data is None else run.file("data", data)
        options["mask"] = None if mask is None else run.file("mask", mask) + ":frames" * (np.ndim(mask) > 2)
        run.start("texture", run.picture("exemplar", exemplar), seed, options)
        return Texture(run)
