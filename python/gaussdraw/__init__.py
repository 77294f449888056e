"""Draw from high-dimensional Gaussian distributions and random fields, and prove that a sampler is right.

>>> import gaussdraw as gd
>>> model = gd.Gaussian.on((8, 6)).prior("thin-plate")
>>> gd.check(model, model.sample(500, seed=1)).verdict
'pass'
"""

from . import _native
from ._judging import check, compare, judge
from ._messages import Error, GaussdrawWarning
from ._model import Gaussian, Sampler, load, problem, samplers
from ._pictures import Restoration, Texture, deconvolve, superres, texture
from ._reports import Comparison, Report
from ._subjects import Chain, Draws, Within

__version__ = _native.VERSION

__all__ = [
    "Chain",
    "Comparison",
    "Draws",
    "Error",
    "Gaussian",
    "GaussdrawWarning",
    "Report",
    "Restoration",
    "Sampler",
    "Texture",
    "Within",
    "check",
    "compare",
    "deconvolve",
    "judge",
    "load",
    "problem",
    "samplers",
    "superres",
    "texture",
]
