import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

import gaussdraw as gd

VERTICES = 5.0 * np.mgrid[-10:21, -10:21].reshape(2, -1).T
TRIANGLES = Delaunay(VERTICES).simplices


def square(west, south, side):
    return np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * side + [west, south]


@pytest.mark.filterwarnings("ignore::gaussdraw.GaussdrawWarning")
def test_sites_in_a_hole_are_nan_and_have_no_part_in_the_density():
    mesh = {"vertices": VERTICES, "triangles": TRIANGLES[np.hypot(*(VERTICES[TRIANGLES].mean(1) - 20).T) > 7]}
    sites = np.array([[1.0, 2], [20, 20], [33, 8], [41, 44], [12, 37]])
    whole, inside = (
        gd.Gaussian.at(own).term(spde="matern", range=20, mesh=mesh).observe_points([[12, 37]], [1.0])
        for own in (sites, sites[[0, 2, 3]])
    )
    with pytest.warns(gd.GaussdrawWarning, match="1 of 5 sites lie in a hole"):
        x = whole.sample(300, seed=1)
    for values in (x[0], whole.mean(), whole.sd()):
        assert_array_equal(np.isnan(values), [False, True, False, False, False])
    assert_allclose(whole.logpdf(x), inside.logpdf(x[:, [0, 2, 3]]))
    assert whole.logpdf(x[0] + [0, 0, 0, 0, 0.1]) == -np.inf
    assert gd.check(whole, x).verdict == "pass" and gd.check(whole, x * [2, 1, 1, 1, 1]).verdict == "fail"


@pytest.mark.filterwarnings("ignore::gaussdraw.GaussdrawWarning")
@pytest.mark.parametrize("origin", [0, 1.5])
def test_log_det_is_that_of_the_sites_on_vertices_and_off_them(origin):
    grid = gd.Gaussian.on((4, 3), origin=origin, spacing=15)
    model = grid.term(spde="matern", range=20, trend="linear", mesh={"vertices": VERTICES, "triangles": TRIANGLES})
    model = model.observe_points([[3, 4], [40, 9], [22, 31], [8, 17]], [1, 2, 0, 1], 9.0)
    mean, steps = model.mean(), np.eye(12).reshape(12, 4, 3)
    energy = lambda step: model.logpdf(mean) - model.logpdf(mean + step)  # noqa: E731
    precision = energy(steps[:, None] + steps) - energy(steps)[:, None] - energy(steps)
    assert_allclose(np.diag(np.linalg.inv(precision)), model.sd().ravel() ** 2)
    assert_allclose(model.log_det(), np.linalg.slogdet(precision)[1])
    assert_allclose(model.log_det(), 2 * model.logpdf(mean) + 12 * np.log(2 * np.pi))


def test_sites_that_the_mesh_ties_together_have_no_determinant():
    model = gd.Gaussian.on((9, 9)).term(spde="matern", range=20, mesh={"vertices": VERTICES, "triangles": TRIANGLES})
    with pytest.raises(gd.Error, match="no joint density"):
        model.log_det()


def test_a_barrier_is_a_table_or_a_list_of_polygons():
    def sd(barrier):
        return gd.Gaussian.on((5, 5), spacing=5).term(spde="matern", range=8, cell=1, barrier=barrier).sd()

    outer, hole, other = square(2, 2, 11), square(6, 6, 3), square(16, 16, 3)
    expected = sd(np.c_[np.concatenate([outer, hole, other]), np.repeat([1, 2, 3], 4)])
    assert_array_equal(sd([[outer, hole], other]), expected)
    assert_array_equal(sd([[outer.tolist(), hole.tolist()], other.tolist()]), expected)
    assert not np.allclose(sd(np.array([outer, other])), expected)


@pytest.mark.parametrize("ask", [gd.Gaussian.mean, gd.Gaussian.sd, gd.Gaussian.sample, gd.Gaussian.log_det])
def test_every_result_comes_with_the_warning_of_a_coarse_mesh(ask):
    with pytest.warns(gd.GaussdrawWarning, match="times the kernel's variance"):
        ask(gd.Gaussian.on((3, 3), spacing=50).term(spde="matern", range=4, cell=50))


def test_a_mean_comes_with_the_warning_of_round_off():
    with pytest.warns(gd.GaussdrawWarning, match="round-off may move"):
        gd.Gaussian(precision=np.eye(2), mean=[1e14, 0]).mean()
