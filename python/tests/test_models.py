import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.stats import multivariate_normal

import gaussdraw as gd


def strided(matrix):
    return np.repeat(matrix[::-1], 2, axis=1)[::-1, ::2]


@pytest.mark.parametrize(
    "form",
    [np.asfortranarray, strided, np.float32, np.ndarray.tolist, lambda q: q.astype(">f8")]
    + [sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array, sp.dia_array, sp.bsr_array, sp.dok_array],
)
def test_a_precision_of_any_layout_and_type_gives_its_moments(small, form):
    model = gd.Gaussian(precision=form(small.q), rhs=small.q @ small.mean)
    assert_allclose(model.mean(), small.mean, atol=1e-5)
    assert_allclose(model.sd(), np.sqrt(np.diag(small.covariance)), rtol=1e-5)
    assert model.log_det() == pytest.approx(np.linalg.slogdet(small.q)[1])


def test_the_density_is_scipys_and_follows_the_shape_of_the_mean(small):
    model = gd.Gaussian(covariance=small.covariance, mean=small.mean.reshape(3, 4))
    x = model.sample(5, seed=1)
    expected = multivariate_normal(small.mean, small.covariance).logpdf(x.reshape(5, 12))
    assert x.shape == (5, 3, 4) and model.sample(seed=1).shape == (3, 4) and model.sample(0).shape == (0, 3, 4)
    assert_allclose(model.logpdf(x), expected)
    assert model.logpdf(x[2]) == pytest.approx(expected[2])


@pytest.mark.parametrize("form", [np.asfortranarray, sp.csr_array, aslinearoperator])
def test_a_measurement_through_a_matrix_or_an_operator_gives_the_posterior(small, form):
    a, y, precisions = np.random.default_rng(2).standard_normal((5, 12)), np.arange(5.0), np.arange(1.0, 6.0)
    model = gd.Gaussian.on((3, 4)).prior(small.q).observe(form(a), y, precisions)
    expected = np.linalg.solve(small.q + a.T * precisions @ a, a.T @ (precisions * y))
    assert_allclose(model.mean().ravel(), expected, atol=2e-3)
    assert gd.check(model, model.sample(300, "po", seed=1)).verdict == "pass"


def test_kriging_at_scattered_sites_matches_the_formula():
    rng = np.random.default_rng(3)
    points, sites, values = rng.random((9, 2)), rng.random((7, 2)), rng.standard_normal(9)
    model = gd.Gaussian.at(sites).kernel("exponential", range=0.4, variance=2).observe_points(points, values, 10.0)

    def k(a, b):
        return 2 * np.exp(-np.linalg.norm(a[:, None] - b, axis=2) / 0.4)

    weights = np.linalg.solve(k(points, points) + np.eye(9) / 10, k(points, sites))
    assert_allclose(model.mean(), values @ weights)
    assert_allclose(model.sd() ** 2, 2 - np.sum(weights * k(points, sites), axis=0))


def test_a_trend_a_mesh_a_graph_and_constraints():
    grid = gd.Gaussian.on((9, 8), origin=(100, 200), spacing=5)
    points = [[110, 210], [130, 225], [120, 205]]
    for prior in ({"kernel": "spherical"}, {"spde": "matern"}):
        model = grid.prior(**prior, range=20, trend="constant").observe_points(points, [7, 9, 8], [1e6, 1e6, 1])
        assert model.sample(2, seed=1)[:, 2, 2] == pytest.approx(7, abs=0.01) and model.sd()[2, 2] < 0.01
    ring = gd.Gaussian.on(6).prior(graph=sp.csr_array(np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)))
    x = ring.constrain(sum=3).constrain([1, -1, 0, 0, 0, 0], 2).sample(4, seed=1)
    assert_allclose([x.sum(1), x[:, 0] - x[:, 1]], [[3] * 4, [2] * 4])


def test_masked_data_are_unmeasured_and_a_model_keeps_its_own_copy():
    y = np.arange(12.0).reshape(3, 4)
    prior = gd.Gaussian.on(y.shape, "reflect").prior("laplacian")
    masked, holed = prior.observe(None, np.ma.masked_equal(y, 5)), prior.observe(None, np.where(y == 5, np.nan, y))
    y[:] = 0
    assert_array_equal(pickle.loads(pickle.dumps(masked)).mean(), holed.mean())


def test_a_loaded_model_pickles_with_its_files(tmp_path):
    (tmp_path / "y.csv").write_text("1,2\n3,4\n")
    (tmp_path / "m.toml").write_text('shape = [2, 2]\n[[term]]\nstencil = "laplacian"\n[[term]]\ndata = "y.csv"\n')
    sampler = gd.load(tmp_path / "m.toml").sampler("cholesky")
    stored = pickle.dumps(sampler)
    for file in tmp_path.iterdir():
        file.unlink()
    assert_array_equal(pickle.loads(stored).sample(3, seed=1), sampler.sample(3, seed=1))


def test_seeds_and_chains(small):
    rng = np.random.default_rng(5)
    first, second = small.model.sample(2, seed=rng), small.model.sample(2, seed=rng)
    assert_array_equal(first, small.model.sample(2, seed=np.random.default_rng(5)))
    assert not np.any(first == second) and not np.any(small.model.sample() == small.model.sample())
    chain = small.model.sampler("sor:omega=1.2")
    assert_allclose(np.r_[chain.sample(3, 1), chain.sample(4, 1)], small.model.sample(7, "sor:omega=1.2", 1))
    with pytest.raises(gd.Error, match="one Markov chain"):
        small.model.sample(3, "sor", first=3)


def test_every_sampler_serves_or_says_why_not():
    model, served = gd.problem("lattice-weak", size=6), []
    with pytest.warns(gd.GaussdrawWarning, match="is approximate") as warned:
        for name in gd.samplers():
            try:
                served.append(model.sample(2, name, seed=1).shape)
            except gd.Error as error:
                assert error.kind == "Unsupported"
    assert len(served) > 20 and set(served) == {(2, 6, 6)} and warned[0].filename == __file__


@pytest.mark.parametrize(
    "bad, words",
    [
        (lambda: gd.Gaussian(), "either"),
        (lambda: gd.Gaussian(precision=np.ones((2, 3))), "square"),
        (lambda: gd.Gaussian(precision=[[1, 2], [0, 1]]), "symmetric"),
        (lambda: gd.Gaussian(precision=[[1, 2], [2, 1]]).sample(), "definite"),
        (lambda: gd.Gaussian(precision=np.eye(2) * 1j), "real numbers"),
        (lambda: gd.Gaussian(precision=np.eye(2), mean=[1, np.nan]), "NaN"),
        (lambda: gd.Gaussian(precision=np.eye(2), mean=[1, 2, 3]), "3"),
        (lambda: gd.Gaussian(precision=aslinearoperator(np.eye(2))), "no entries"),
        (lambda: gd.Gaussian.on((4, -1)), "at least 1"),
        (lambda: gd.Gaussian.on(4).sample(), "term"),
        (lambda: gd.Gaussian.on(4).prior("laplacain"), "did you mean `laplacian`"),
        (lambda: gd.Gaussian.on(2).observe(LinearOperator((2, 2), np.cumsum, np.cumsum), [1, 2]), "adjoint"),
        (lambda: gd.problem("disk", 8).sample(-1), "at least 0"),
        (lambda: gd.problem("disk", 8).sample(1, seed=1.5), "whole number"),
        (lambda: gd.problem("disk", 8).sample(10**15), "memory|TB|PB|GB"),
        (lambda: gd.problem("disk", 8).sample(1, "choleski"), "choleski"),
        (lambda: gd.load("nowhere.toml"), "nowhere.toml"),
    ],
)
def test_bad_input_is_a_value_error_with_its_cause(bad, words):
    with pytest.raises(gd.Error, match=words) as raised:
        bad()
    assert isinstance(raised.value, ValueError) and pickle.loads(pickle.dumps(raised.value)).kind == raised.value.kind
