"""Gaussians and their samplers."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._inputs import Array, Seed, fields, optional, real, seed_of, whole
from ._messages import Error, warn
from ._statement import Statement


def _shape(shape: int | Sequence[int]) -> list[int]:
    return [whole(side, "a side of the shape", 1) for side in np.atleast_1d(shape)]


def _table(coordinates: ArrayLike, what: str) -> Array:
    """One row for each point."""
    table = real(coordinates, what)
    if table.ndim not in (1, 2):
        raise Error(f"{what} need one row for each point, not the shape {table.shape}", "Shape")
    return table[:, None] if table.ndim == 1 else table


class Gaussian:
    """A Gaussian distribution: a sum of priors and measurements, with any constraints.

    Give a `precision` or a `covariance`, as an array or a scipy sparse matrix, and with it a `mean` or the
    right-hand side `rhs`. A draw has the shape of those, unless `shape` is given. Or start from `Gaussian.on` or
    `Gaussian.at`, and add terms. A model never changes: each method that adds to it returns a new one.
    """

    def __init__(
        self,
        precision: Any = None,
        mean: ArrayLike | None = None,
        *,
        covariance: Any = None,
        rhs: ArrayLike | None = None,
        shape: int | Sequence[int] | None = None,
    ) -> None:
        if (precision is None) == (covariance is None):
            raise Error("give either a `precision` or a `covariance`")
        matrix = covariance if precision is None else precision
        sides = tuple(matrix.shape) if hasattr(matrix, "shape") else real(matrix, "the matrix").shape
        if len(sides) != 2 or sides[0] != sides[1]:
            raise Error(f"the matrix must be square, not of the shape {sides}", "Shape")
        if shape is None:
            centre = real(next((given for given in (mean, rhs) if given is not None), 0), "the mean or `rhs`")
            shape = centre.shape if centre.squeeze().ndim > 1 and centre.size == sides[0] else sides[0]
        term = {"matrix": precision, "covariance": covariance, "mean": mean, "rhs": rhs}
        self.__setstate__(Statement().with_keys({"shape": _shape(shape)}).with_keys(term, "term"))
        self._ready()

    def __getstate__(self) -> Statement:
        return self._statement

    def __setstate__(self, statement: Statement) -> None:
        self._statement = statement
        self._built: _native.Model | None = None
        self._has_warned = False
        self._kept: tuple[str, Sampler] | None = None

    @classmethod
    def _of(cls, statement: Statement) -> "Gaussian":
        model = cls.__new__(cls)
        model.__setstate__(statement)
        try:
            model._built = None if statement.is_open() else statement.build()
        except Error as error:
            # A later term may yet make it proper.
            if error.kind != "NotPositiveDefinite" or not statement.table:
                raise
        return model

    def _ready(self) -> _native.Model:
        self._built = self._built or self._statement.build()
        if not self._has_warned:
            self._has_warned = True
            warn(self._built.warnings())
        return self._built

    @classmethod
    def on(
        cls,
        shape: int | Sequence[int],
        boundary: str | None = None,
        *,
        origin: ArrayLike | None = None,
        spacing: ArrayLike | None = None,
    ) -> "Gaussian":
        """A grid with no terms yet.

        `boundary` is "periodic", the default, "reflect" or "zero". `origin` and `spacing` give the sites coordinates.
        """
        keys = {"shape": _shape(shape), "boundary": boundary, "origin": origin, "spacing": spacing}
        return cls._of(Statement().with_keys(keys))

    @classmethod
    def at(cls, sites: ArrayLike) -> "Gaussian":
        """Scattered sites with no terms yet, one row of coordinates for each."""
        table = _table(sites, "the sites")
        return cls._of(Statement().with_keys({"sites": table, "coordinates": [*range(1, table.shape[1] + 1)]}))

    def term(self, **keys: Any) -> "Gaussian":
        """Adds any `[[term]]` of a model file, with arrays in the place of files."""
        return self._of(self._statement.with_keys(keys, "term"))

    def prior(self, prior: Any = None, weight: float | None = None, **keys: Any) -> "Gaussian":
        """Adds a prior.

        `prior` is a stencil's name, such as "thin-plate", a precision matrix, or an operator D for the penalty
        ‖Dx‖². Or give keys of a model file, such as `kernel="matern"`, `stencil=array` or `graph=matrix`.
        """
        if prior is not None:
            keys["stencil" if isinstance(prior, str) else "operator" if hasattr(prior, "matvec") else "matrix"] = prior
        return self.term(weight=weight, **keys)

    def kernel(self, kernel: Any, **keys: Any) -> "Gaussian":
        """Adds a covariance kernel, such as `kernel("matern", range=10, smoothness=1.5, trend="constant")`."""
        return self.term(kernel=kernel, **keys)

    def observe(self, operator: Any, data: ArrayLike, precision: ArrayLike = 1.0, **keys: Any) -> "Gaussian":
        """Adds the measurement `data = operator @ x + noise`.

        `operator` is an array, a sparse matrix, or anything with `matvec` and `rmatvec`. With None, the data are at the
        sites, or follow `convolve=kernel` or `block_mean=side`. NaN was not measured. `precision` is one number, or one
        for each datum, and is infinite for exact data.
        """
        values, precisions = real(data, "the data"), real(precision, "the precision")
        if operator is not None:
            values, precisions = values.reshape(-1), precisions.reshape(-1) if precisions.ndim else precisions
        shared = precisions if precisions.ndim else float(precisions)
        return self.term(operator=operator, data=np.atleast_1d(values), precision=shared, **keys)

    def observe_points(self, coordinates: ArrayLike, values: ArrayLike, precision: ArrayLike = np.inf) -> "Gaussian":
        """Adds values at points, with one row of coordinates for each. By default they are exact."""
        table, precisions = _table(coordinates, "the coordinates"), real(precision, "the precision")
        columns = [real(values, "the values").reshape(-1), *([precisions.reshape(-1)] if precisions.ndim else [])]
        if any(len(column) != len(table) for column in columns):
            raise Error(f"each of the {len(table)} points needs one value, and one precision or a shared one", "Shape")
        axes = table.shape[1]
        return self.term(
            points=np.column_stack([table, *columns]),
            coordinates=[*range(1, axes + 1)],
            value=axes + 1,
            precision=str(axes + 2) if precisions.ndim else float(precisions),
        )

    def constrain(self, matrix: Any = None, values: ArrayLike | None = None, *, sum: float | None = None) -> "Gaussian":
        """Adds the constraint `matrix @ x = values`, which are zero by default, or fixes the field's `sum`."""
        keys = {"matrix": matrix, "values": None if values is None else np.atleast_1d(values), "sum": sum}
        return self._of(self._statement.with_keys(keys, "constraint"))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one draw."""
        if "shape" in self._statement.table:
            return tuple(self._statement.table["shape"])
        return tuple(self._ready().shape())

    def sampler(self, spec: str = "auto") -> "Sampler":
        """Sets up the sampler that a SPEC names, such as "cholesky" or "po:tolerance=1e-4"."""
        return Sampler(self, spec)

    def sample(
        self,
        count: int | None = None,
        sampler: str = "auto",
        seed: Seed = None,
        *,
        first: int | None = None,
        total: int | None = None,
    ) -> Array:
        """Draws of the shape `(count, *shape)`, or without a count one of `shape`.

        With an integer seed, they are those of `gaussdraw sample`. To share a run out, give each part the number of
        its `first` draw. The parts then agree with the whole to round-off, and with the run's `total` to the last bit.
        The model keeps its last sampler, so a second call costs only the draws.
        """
        model, draws = self._ready(), optional(total, "`total`")
        if first is None and draws is None:
            draws = 1 if count is None else whole(count, "the count")
        key = f"auto: {model.choice(draws)}" if sampler == "auto" else sampler
        if sampler == "auto" and draws is None and model.choice(1) != model.choice(None):
            warn(["for this model, `auto` depends on the length of the run. Give `total`, or name a sampler."])
        kept = self._kept
        if kept is None or kept[0] != key:
            self._kept = None
            kept = (key, Sampler(self, sampler, draws))
            # A chain would go on, and so give other draws for the same seed.
            self._kept = None if kept[1].is_chain else kept
        return kept[1].sample(count, seed, first=first, total=total)

    def mean(self) -> Array:
        """The mean, without Monte Carlo error."""
        return self._ready().mean().reshape(self.shape)

    def sd(self) -> Array:
        """The standard deviation at each site, without Monte Carlo error."""
        return self._ready().sd().reshape(self.shape)

    def log_det(self) -> float:
        """The logarithm of the determinant of the precision. On a mesh it is that of the sites, as in `logpdf`."""
        return self._ready().log_det()

    def logpdf(self, x: ArrayLike) -> Any:
        """The log-density: a number for one field, and an array for several along leading axes."""
        values = real(x, "the fields")
        leading = fields(values, self.shape, "the fields")
        return self._ready().log_densities(values.reshape(-1)).reshape(leading)[()]

    def __repr__(self) -> str:
        return f"<gaussdraw.Gaussian of shape {self.shape}>"


class Sampler:
    """A sampler that keeps its factor, or whatever else it has set up, from call to call. Pickling leaves that out."""

    def __init__(self, model: Gaussian, spec: str = "auto", draws: int | None = None) -> None:
        if not isinstance(spec, str):
            raise Error(f"a sampler is named by a SPEC, such as 'cholesky', not by {spec!r}")
        self._statement, self._shape = model._statement, model.shape
        self._native = model._ready().sampler(spec, draws)

    @property
    def spec(self) -> str:
        """Its SPEC. For "auto", that of the method which was chosen."""
        return self._native.spec

    @property
    def guarantee(self) -> str:
        """What it promises: "exact", "within" some standard deviations, "chain" or "approximate"."""
        return self._native.guarantee

    @property
    def is_chain(self) -> bool:
        """Whether each draw depends on the last. A chain goes on from where the call before left it."""
        return self._native.is_chain

    def sample(
        self, count: int | None = None, seed: Seed = None, *, first: int | None = None, total: int | None = None
    ) -> Array:
        """As `Gaussian.sample`."""
        leading = () if count is None else (whole(count, "the count"),)
        numbers = optional(first, "`first`"), optional(total, "`total`")
        return self._native.draws((*leading, 1)[0], seed_of(seed), *numbers).reshape(leading + self._shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (Gaussian._of(self._statement), self.spec)

    def __repr__(self) -> str:
        return f"<gaussdraw.Sampler {self.spec}: {self.guarantee}>"


def load(path: str | os.PathLike[str]) -> Gaussian:
    """The model in a TOML model file, or with the precision in a matrix file.

    It keeps the content of every file that it has read, so its pickle needs none of them.
    """
    model = Gaussian._of(Statement(problem=os.path.abspath(path)))
    files = {os.fspath(file): file.read_bytes() for file in model._ready().files()}
    model._statement = replace(model._statement, inputs=dict(files))
    return model


def problem(name: str, size: int | None = None) -> Gaussian:
    """A named problem, with `size` sites on a side. `gaussdraw list` has the names."""
    return Gaussian._of(Statement(problem=name, size=optional(size, "the size")))


def samplers() -> dict[str, str]:
    """The name of each sampler, and what it is."""
    return dict(_native.samplers())
