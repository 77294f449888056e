from types import SimpleNamespace

import numpy as np
import pytest

import gaussdraw as gd


@pytest.fixture
def small():
    """A model of 12 unknowns, with its law from numpy."""
    rng = np.random.default_rng(1)
    a, mean = rng.standard_normal((12, 12)), rng.standard_normal(12)
    q = a @ a.T + 3 * np.eye(12)
    covariance = np.linalg.inv(q)
    root = np.linalg.cholesky(covariance)
    return SimpleNamespace(model=gd.Gaussian(precision=q, mean=mean), q=q, mean=mean, covariance=covariance, root=root)
