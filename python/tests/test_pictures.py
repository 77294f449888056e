import numpy as np
import pytest
from scipy import ndimage

import gaussdraw as gd

pytestmark = pytest.mark.filterwarnings("ignore:.*have not mixed")

QUICK = {"sweeps": 20, "burn_in": 10, "seed": 1}
rng = np.random.default_rng(1)
SCENE = 500 * ndimage.gaussian_filter(rng.standard_normal((48, 48)), 1.5)
BLURRED = ndimage.gaussian_filter(SCENE, 3 / 2.355) + rng.standard_normal(SCENE.shape)


def test_deconvolve_sharpens_each_channel_and_its_chains_go_into_arviz():
    found = gd.deconvolve(np.stack([BLURRED, -BLURRED]), "gaussian:3", channel_axis=0, **QUICK)
    assert found.mean.shape == found.sd.shape == (2, 48, 48)
    assert np.std(found.mean[1] + SCENE) < 0.5 * np.std(BLURRED - SCENE)
    noise = found.to_arviz().posterior["gamma_noise"]
    assert noise.shape == (2, 20, 2) and float(noise[..., 1].mean()) == pytest.approx(
        found.record["parameters"][2]["mean"]
    )


def test_superres_estimates_the_shifts():
    found = gd.superres([BLURRED[::2, ::2], BLURRED[1::2, ::2], BLURRED[1::2, 1::2]], 2, "gaussian:3", **QUICK)
    assert found.mean.shape == (48, 48) and found.shifts == pytest.approx(np.array([[0, 0], [1, 0], [1, 1]]), abs=0.1)


def test_warnings_and_errors_speak_of_arguments():
    hot = BLURRED.copy()
    hot[9, 9] = 1e4
    with pytest.warns(gd.GaussdrawWarning, match='noise="robust"'):
        gd.deconvolve(hot, np.ones((3, 3)), **QUICK)
    with pytest.raises(gd.Error, match="^image: the image is constant"):
        gd.deconvolve(np.ones((20, 20)), "box:3")
    with pytest.raises(gd.Error, match="`sweep`"):
        gd.deconvolve(hot, "box:3", sweep=3)


def test_a_texture_keeps_its_data_in_every_draw():
    found = gd.texture(SCENE > 0, (20, 30), data=[[3, 25, 1], [15, 4, 0]], draws=3, seed=1)
    assert found.texture.shape == (3, 20, 30) and found.frequencies[[3, 15], [25, 4]].tolist() == [[0, 1], [1, 0]]
