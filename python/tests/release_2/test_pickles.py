"""What release 2 pickled still loads and works. See `data/README.md`."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import gaussdraw as gd

pytestmark = pytest.mark.filterwarnings("ignore::gaussdraw.GaussdrawWarning")


def load(name):
    return pickle.loads(gzip.decompress((Path(__file__).parent / "data" / f"{name}.pickle.gz").read_bytes()))


@pytest.mark.parametrize(
    "name", ["precision", "covariance", "terms", "kernel", "own mesh", "built mesh", "file", "named"]
)
def test_a_model_keeps_its_law(name):
    model, mean, sd = load("models")[name]
    # A mesh that we build may change. Release 2's is within 0.01 sd of its kernel.
    tolerance = 1e-6 + (0.1 * sd if name == "built mesh" else 0)
    assert model.shape == mean.shape
    assert np.all(abs(model.mean() - mean) < tolerance) and np.all(abs(model.sd() - sd) < tolerance)
    assert gd.check(model, model.sample(200, seed=1)).verdict == "pass"


def test_a_model_takes_further_terms():
    model = load("unfinished").observe_points([[1.0, 2.0]], [7.0])
    assert model.mean() == pytest.approx(np.full((4, 3), 7.0))


def test_samplers_draw_from_their_models():
    models = load("models")
    samplers = load("samplers")
    assert samplers[1].guarantee.startswith("within")
    for sampler in samplers:
        assert gd.check(models["terms"][0], sampler.sample(500, seed=1)).verdict == "pass"
    chain = load("chain")
    assert chain.is_chain and gd.check(models["precision"][0], chain.sample(3000, seed=1), chain=True).verdict != "fail"
    assert gd.compare(models["precision"][0], [load("draws")]).rows[0]["verdict"] == "pass"


def test_results_keep_their_figures_and_their_pages(tmp_path):
    report, comparison, restoration, texture = map(load, ["report", "comparison", "restoration", "texture"])
    assert report.verdict == "fail" and report.findings and report.kl_lower > 0 and report.error_map.shape == (6,)
    assert len(report.to_pandas()) == len(report.tests)
    assert comparison.to_pandas()["verdict"].to_dict() == {"cholesky": "pass", "po": "pass"}
    assert restoration.mean.shape == restoration.sd.shape == (12, 12)
    assert restoration.chains["gamma_noise"].shape == (2, 10)
    assert np.asarray(texture).mean(0) == pytest.approx(texture.mean, abs=1e-6)
    for result in report, comparison, restoration, texture:
        result.save(tmp_path / "page.html")
        assert "</html>" in (tmp_path / "page.html").read_text(encoding="utf-8")
        assert repr(result) == result.text and result._repr_html_() and result.record


def test_an_error_keeps_its_kind():
    error = load("error")
    assert isinstance(error, gd.Error) and (str(error), error.kind) == ("the shapes differ", "Shape")
