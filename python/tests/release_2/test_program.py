"""A program written against release 2's Python package. This file is never edited again.

If it stops passing, a user's program has too: mend the package. It uses no helper from outside this file. Nothing
depends on the values that a seed gives, on the words of a message, on the sampler that "auto" picks, or on the vertices
of a mesh that the package builds.
"""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse, special, stats
from scipy.sparse.linalg import aslinearoperator

import gaussdraw as gd

pytestmark = pytest.mark.filterwarnings("ignore::gaussdraw.GaussdrawWarning")

DIFFERENCES = np.diff(np.eye(6), axis=0)
Y = np.array([1.0, 3.0, 2.0, 0.0, -1.0, 4.0])
Q = DIFFERENCES.T @ DIFFERENCES + 2 * np.eye(6)
COVARIANCE = np.linalg.inv(Q)
MEAN = COVARIANCE @ (2 * Y)
ROOT = np.linalg.cholesky(COVARIANCE)

WELLS = np.array([[1.0, 1.0], [0.3, 1.7], [2.4, 0.4], [2.7, 1.6]])
DEPTHS = np.array([4.2, 2.9, 6.4, 5.1])
GRID = np.indices((4, 3)).reshape(2, -1).T * 1.0


def walk():
    return gd.Gaussian.on(6, "reflect").prior("laplacian").observe(None, Y, 2.0)


def assert_law(model, mean, covariance, tolerance=1e-7):
    assert_allclose(model.mean().ravel(), mean, atol=tolerance)
    assert_allclose(model.sd().ravel() ** 2, np.diag(covariance), atol=tolerance)


def krige(correlation, sites, noise=0.0):
    """Ordinary kriging of the wells."""

    def between(a, b):
        return correlation(np.linalg.norm(a[:, None] - b, axis=2))

    system = np.block([[between(WELLS, WELLS) + noise * np.eye(4), np.ones((4, 1))], [np.ones(4), 0]])
    rows = np.column_stack([between(sites, WELLS), np.ones(len(sites))])
    return rows @ np.linalg.solve(system, [*DEPTHS, 0]), between(sites, sites) - rows @ np.linalg.solve(system, rows.T)


def test_one_law_is_stated_in_many_ways(tmp_path):
    np.save(tmp_path / "y.npy", Y)
    (tmp_path / "m.toml").write_text(
        "shape = [6]\nboundary = 'reflect'\n[[term]]\nstencil = 'laplacian'\n[[term]]\ndata = 'y.npy'\nprecision = 2"
    )
    line = gd.Gaussian.on(6, boundary="reflect")
    for model in [
        walk(),
        gd.load(tmp_path / "m.toml"),
        gd.Gaussian(Q, MEAN),
        gd.Gaussian(precision=sparse.csc_array(Q), rhs=2 * Y),
        gd.Gaussian(covariance=COVARIANCE, mean=MEAN, shape=6),
        line.prior(DIFFERENCES.T @ DIFFERENCES / 4, weight=4.0).observe(np.eye(6), Y, precision=np.full(6, 2.0)),
        line.prior(aslinearoperator(DIFFERENCES)).observe(aslinearoperator(np.eye(6)), Y, 2.0),
        line.prior(graph=sparse.coo_array(np.eye(6, k=1))).term(data=Y, precision=2.0),
        line.prior(stencil=np.array([-1.0, 2.0, -1.0])).observe_points(np.arange(6), Y, precision=2.0),
    ]:
        assert model.shape == (6,)
        assert_law(model, MEAN, COVARIANCE)
        assert model.log_det() == pytest.approx(np.linalg.slogdet(Q)[1])
        assert_allclose(model.logpdf([Y, MEAN]), stats.multivariate_normal(MEAN, COVARIANCE).logpdf([Y, MEAN]))


def test_constraints_exact_data_and_block_means_condition_the_law():
    def given(rows, values, noise=0.0):
        gain = COVARIANCE @ rows.T @ np.linalg.inv(rows @ COVARIANCE @ rows.T + noise * np.eye(len(rows)))
        return MEAN + gain @ (values - rows @ MEAN), COVARIANCE - gain @ rows @ COVARIANCE

    ends, blocks = np.eye(6)[[0, 5]], np.kron(np.eye(2), np.full(3, 1 / 3))
    assert_law(walk().constrain(sum=3), *given(np.ones((1, 6)), [3]))
    assert_law(walk().constrain(ends, [1, 2]), *given(ends, [1, 2]))
    assert_law(walk().observe(None, [1, *[np.nan] * 4, 2], np.inf), *given(ends, [1, 2]))
    assert_law(walk().observe(None, [1, 2], 4.0, block_mean=3), *given(blocks, [1, 2], 0.25))


def test_a_kernel_given_points_is_kriged():
    keys = {"range": 2.0, "variance": 3.0, "trend": "constant"}
    on_grid = gd.Gaussian.on((4, 3), origin=[10, 20], spacing=1.0).kernel("exponential", **keys)
    on_grid = on_grid.observe_points(WELLS + [10, 20], DEPTHS)
    assert_law(on_grid, *krige(lambda h: 3 * np.exp(-h / 2), GRID))
    assert_allclose(on_grid.sample(5, seed=1)[:, 1, 1], DEPTHS[0])
    scattered = gd.Gaussian.at(GRID + 0.2).kernel("exponential", **keys).observe_points(WELLS, DEPTHS, 10.0)
    assert_law(scattered, *krige(lambda h: 3 * np.exp(-h / 2), GRID + 0.2, 0.1))


def test_a_field_on_a_mesh_approaches_its_kernel():
    def matern(h):
        x = np.maximum(np.sqrt(2) * h / 1.2, 1e-12)
        return x * special.k1(x)

    vertices = np.indices((73, 65)).reshape(2, -1).T / 8 - 3
    corner = np.arange(73 * 65).reshape(73, 65)[:-1, :-1].reshape(-1, 1)
    own = {"vertices": vertices, "triangles": np.vstack([corner + [0, 65, 66], corner + [0, 66, 1]])}
    for keys in [{}, {"cell": 0.1}, {"mesh": own}]:
        model = gd.Gaussian.on((4, 3)).prior(spde="matern", range=1.2, trend="constant", **keys)
        model = model.observe_points(WELLS, DEPTHS, 25.0)
        assert_law(model, *krige(matern, GRID, 0.04), tolerance=0.1)
    draws = model.sample(300, seed=1)
    assert draws.shape == (300, 4, 3) and gd.check(model, draws).verdict == "pass"
    assert model.logpdf(model.mean()) > model.logpdf(draws).max()


def test_samplers_keep_their_promises_and_share_a_run_out():
    model = walk()
    assert {"dense", "cholesky", "fourier", "po", "tree", "sor"} <= gd.samplers().keys()
    assert model.sample().shape == (6,) and model.sample(2, seed=np.random.default_rng(1)).shape == (2, 6)
    for spec, guarantee in [("cholesky", "exact"), ("po:tolerance=1e-4", "within")]:
        sampler = model.sampler(spec)
        assert isinstance(sampler, gd.Sampler) and sampler.guarantee.startswith(guarantee) and not sampler.is_chain
        draws = sampler.sample(600, seed=1)
        assert gd.check(model, draws, alpha=1e-7).verdict == "pass"
        assert_array_equal(model.sample(100, sampler=sampler.spec, seed=1, first=500, total=600), draws[500:])
        assert_array_equal(pickle.loads(pickle.dumps(sampler)).sample(600, 1), draws)
    chain = gd.Sampler(model, "sor")
    assert chain.is_chain and chain.guarantee == "chain"
    assert gd.check(model, chain.sample(4000, seed=1).reshape(2, 2000, 6), chain=True).verdict != "fail"


def right(rng):
    return MEAN + ROOT @ rng.standard_normal(6)


def wide(rng):
    return MEAN + ROOT @ rng.normal(0, 2, 6)


def step(x, rng):
    return MEAN + 0.6 * (x - MEAN) + 0.8 * ROOT @ rng.standard_normal(6)


def test_functions_are_judged(tmp_path):
    model = walk()
    for sampler in ["tree", model.sampler("dense"), right, gd.Within(right, tolerance=0.01)]:
        assert gd.judge(model, sampler, draws=500, seed=2).verdict == "pass"
    for chain in [gd.judge(model, step, chain=True), gd.judge(model, gd.Chain(step, start=MEAN))]:
        assert chain.verdict != "fail" and chain.kl < 1e-9
    opaque = gd.judge(model, lambda rng: MEAN + ROOT @ special.ndtri(rng.random(6)))
    assert opaque.verdict == "pass" and opaque.kl is None and opaque.why_not_exact

    report = gd.judge(model, wide)
    assert isinstance(report, gd.Report) and report.verdict == report.record["verdict"] == "fail"
    assert report.kl == pytest.approx(3 * (3 - np.log(4))) and report.kl_lower > 0
    assert report.findings and report.summary and report.error_map.shape == (6,)
    assert len(report.to_pandas()) == len(report.tests) and repr(report) == report.text
    report.save(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == report.html and report._repr_html_()


def test_samplers_are_compared():
    model = walk()
    entrants = {"ours": "cholesky", "wide": wide, "stored": gd.Draws(model.sample(300, seed=1), seconds=3.0)}
    found = gd.compare(model, entrants, draws=300, repeats=1, budget=3600, seed=1)
    assert isinstance(found, gd.Comparison) and [row["name"] for row in found.rows] == list(entrants)
    assert found.to_pandas()["verdict"].tolist() == ["pass", "fail", "pass"]
    assert len(gd.compare(model, ["po:steps=2/4", right], draws=100, repeats=1).rows) == 3


def test_errors_and_warnings_have_their_classes():
    with pytest.raises(gd.Error) as caught:
        walk().logpdf(np.zeros(5))
    assert isinstance(caught.value, ValueError) and caught.value.kind == "Shape"
    with pytest.raises(gd.Error) as caught:
        gd.Gaussian([[1, 2], [2, 1]]).sample()
    assert caught.value.kind == "NotPositiveDefinite"
    with pytest.raises(ZeroDivisionError):
        gd.judge(walk(), lambda rng: 1 / 0)
    hot = np.random.default_rng(1).standard_normal((24, 24))
    hot[9, 9] = 1e4
    with pytest.warns(gd.GaussdrawWarning):
        gd.deconvolve(hot, np.ones((3, 3)), sweeps=10, burn_in=10, seed=1)


def test_images_are_restored():
    rng = np.random.default_rng(1)
    scene = 500 * ndimage.gaussian_filter(rng.standard_normal((32, 32)), 1.5)
    blurred = ndimage.gaussian_filter(scene, 3 / 2.355) + rng.standard_normal(scene.shape)
    quick = {"sweeps": 10, "burn_in": 10, "chains": 2, "seed": 1}

    found = gd.deconvolve(np.stack([blurred, -blurred]), "gaussian:3", channel_axis=0, **quick)
    assert isinstance(found, gd.Restoration) and found.mean.shape == found.sd.shape == (2, 32, 32)
    assert np.std(found.mean[1] + scene) < 0.7 * np.std(blurred - scene) and 0.3 < np.std(found.residuals) < 2
    assert found.chains["gamma_noise"].shape == (2, 10, 2) and callable(found.to_arviz)

    frames, shifts = [blurred[::2, ::2], blurred[1::2, ::2], blurred[1::2, 1::2]], [[0, 0], [1, 0], [1, 1]]
    assert_allclose(gd.superres(frames, 2, "gaussian:3", **quick).shifts, shifts, atol=0.3)
    assert np.std(gd.superres(frames, 2, "gaussian:3", shifts=shifts, **quick).mean - scene) < np.std(blurred - scene)


def test_textures_keep_what_is_known():
    stripes = np.indices((16, 16))[0] // 2 % 2 * 1.0
    found = gd.texture(stripes, size=(8, 10), data=[[3, 5, 1], [6, 1, 0]], categorical=True, draws=3, seed=1)
    assert isinstance(found, gd.Texture) and np.asarray(found).shape == (3, 8, 10)
    assert found.frequencies[[3, 6], [5, 1]].tolist() == [[0, 1], [1, 0]]
    mask = np.zeros((16, 16), bool)
    mask[6:9, 6:9] = True
    filled = gd.texture(stripes + np.arange(16) / 16, mask=mask, window=5, draws=2, seed=1)
    assert_allclose(filled.mean[~mask], (stripes + np.arange(16) / 16)[~mask], atol=1e-6)
    assert filled.texture.shape == (2, 16, 16) and filled.sd[~mask].max() < 1e-6


def test_the_package_has_the_command(tmp_path):
    line = f"-m gaussdraw sample disk --size 12 --draws 3 --seed 7 --json --out {tmp_path}"
    record = json.loads(subprocess.run([sys.executable, *line.split()], check=True, capture_output=True).stdout)
    assert record["version"] == gd.__version__
    assert_allclose(gd.problem("disk", size=12).sample(3, seed=7), np.load(tmp_path / "draws.npy"), atol=1e-8)
