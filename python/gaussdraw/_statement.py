"""A model as the tables of a model file, with arrays in the place of its files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import _native
from ._inputs import Input, input_of, real
from ._messages import Error

_MODEL = "<model>.toml"

# The keys whose values are files in a model file. A name or one number is passed on as it is.
_ARRAYS = {"stencil", "matrix", "covariance", "graph", "mean", "rhs", "data", "precision", "convolve", "operator"}
_ARRAYS |= {"points", "sites", "values", "barrier", "vertices", "triangles"}


def _toml(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, int | float):
        return repr(value).lower()
    raise Error(f"a model cannot hold {value!r}")


def _is_list_of_tables(value: Any) -> bool:
    """Whether its entries are polygons or files, and not the corners of one polygon."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.ndim > 2
    if not isinstance(value, list | tuple | np.ndarray) or len(value) == 0:
        return False
    first = value[0]
    return isinstance(first, str) or _is_list_of_tables(first) or real(first, "`barrier`").ndim > 1


def _joined(polygon: Any) -> Any:
    """A polygon that is a list of rings, as in GeoJSON, becomes one table with a row of NaN after each."""
    if not _is_list_of_tables(polygon):
        return polygon
    rings = [real(_joined(ring), "`barrier`") for ring in polygon]
    if any(ring.ndim != 2 or ring.shape[1] < 2 for ring in rings):
        raise Error("each ring of a `barrier` needs a row of two coordinates for each corner", "Shape")
    return np.concatenate([part for ring in rings for part in (ring[:, :2], np.full((1, 2), np.nan))])


@dataclass(frozen=True)
class Statement:
    """All that makes a model. It pickles, and never changes."""

    problem: str = _MODEL
    size: int | None = None
    table: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Input] = field(default_factory=dict)

    def with_keys(self, keys: Mapping[str, Any], under: str | None = None) -> "Statement":
        """Adds keys at the top, or as one more `[[term]]` or `[[constraint]]`. Those that are None are left out."""
        if self.problem != _MODEL:
            raise Error("a named problem or a model file takes no further terms; start from `Gaussian.on`")
        inputs = dict(self.inputs)

        def stored(key: str, value: Any) -> Any:
            if key == "mesh" and isinstance(value, Mapping):
                return {inner: stored(inner, entry) for inner, entry in value.items()}
            if key == "barrier" and _is_list_of_tables(value):
                return [stored(key, _joined(polygon)) for polygon in value]
            if key not in _ARRAYS or np.isscalar(value):
                return value
            name = f"<{key}>" if f"<{key}>" not in inputs else f"<{key} {len(inputs)}>"
            inputs[name] = input_of(value, f"`{key}`")
            return name

        added = {key: stored(key, value) for key, value in keys.items() if value is not None}
        table = self.table | ({under: [*self.table.get(under, []), added]} if under else added)
        return replace(self, table=table, inputs=inputs)

    def is_open(self) -> bool:
        """Whether it may not be a model until more terms come."""
        terms = self.table.get("term", [])
        has_points = any("points" in term for term in terms)
        has_prior = any(key in term for term in terms for key in ("kernel", "spde", "stencil", "matrix", "graph"))
        needs_points = any("trend" in term or "spde" in term for term in terms)
        return self.problem == _MODEL and (
            not terms or (has_points and not has_prior) or (needs_points and not has_points)
        )

    def build(self) -> _native.Model:
        inputs = list(self.inputs.items())
        if self.problem == _MODEL:
            inputs.append((_MODEL, "\n".join(f"{key} = {_toml(value)}" for key, value in self.table.items()).encode()))
        return _native.Model(self.problem, self.size, inputs)
