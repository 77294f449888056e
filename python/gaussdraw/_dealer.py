"""A stand-in for numpy's generator, through which the harness hands a function its noise."""

from typing import Any

import numpy as np

from ._inputs import Array


class Dealer(np.random.Generator):
    """Deals given values as its normals. Once those run out, and for any other law, it is a real generator."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self.deal(np.empty(0))

    def deal(self, values: Array) -> None:
        self._values, self.dealt = values, 0

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        shape = out.shape if out is not None else () if size is None else size
        count = int(shape) if isinstance(shape, int) else int(np.prod(shape))
        values = self._values[self.dealt : self.dealt + count]
        self.dealt += count
        if len(values) < count:
            values = np.concatenate([values, super().standard_normal(count - len(values))])
        dealt = values.astype(dtype).reshape(shape)
        if out is not None:
            out[...] = dealt
            return out
        return float(dealt) if size is None else dealt

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if np.any(np.less(scale, 0)):
            raise ValueError("scale < 0")
        shape = np.broadcast(loc, scale).shape or None if size is None else size
        return np.asarray(loc) + np.asarray(scale) * self.standard_normal(shape)
