"""Each statistical test here has the harness's false-failure rate of one in a million."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator
from scipy.stats import multivariate_normal

import gaussdraw as gd


def test_a_variance_that_is_wrong_by_one_part_in_a_million_fails_with_its_kl(small):
    def scaled(variance):
        return gd.judge(small.model, lambda rng: small.mean + variance**0.5 * small.root @ rng.standard_normal(12))

    right, wrong = scaled(1), scaled(1 + 1e-6)
    assert right.verdict == "pass" and right.kl < 1e-20 and right.why_not_exact is None
    assert wrong.verdict == "fail" and wrong.kl == pytest.approx(12 * 1e-12 / 4, rel=1e-3, abs=0)


def test_every_way_to_ask_for_normals_gets_the_exact_check(small):
    def filled(rng):
        out = np.empty((3, 4))
        rng.standard_normal(out=out)
        return out.ravel()

    for noise in (
        lambda rng: [rng.standard_normal() for _ in range(12)],
        lambda rng: (rng.normal(np.ones(12), 2) - 1) / 2,
        lambda rng: np.r_[rng.normal(), rng.normal(size=(11, 2))[:, 1]],
        filled,
    ):
        assert (
            gd.judge(small.model, lambda rng, noise=noise: small.mean + small.root @ noise(rng), draws=100).kl < 1e-20
        )
    frozen = multivariate_normal(small.mean, small.covariance)
    assert gd.judge(small.model, lambda rng: frozen.rvs(random_state=rng), draws=100).kl < 1e-20


def test_other_randomness_gets_the_statistical_tests_and_the_report_says_why(small):
    own = np.random.default_rng(1)

    def box_muller(rng):
        return np.sqrt(-2 * np.log(rng.random(12))) * np.cos(2 * np.pi * rng.random(12))

    for noise, words in [
        (box_muller, "other randomness"),
        (lambda rng: own.standard_normal(12), "of its own"),
        (lambda rng: rng.standard_normal(12) * np.sign(rng.standard_normal(12)), "not an affine map"),
    ]:
        for scale, verdict in (1, "pass"), (1.2, "fail"):
            report = gd.judge(small.model, lambda rng, noise=noise, s=scale: small.mean + s * small.root @ noise(rng))
            assert (
                (report.verdict, report.kl) == (verdict, None)
                and words in report.why_not_exact
                and words in report.text
            )


def test_a_chain_is_judged_by_its_step(small):
    def step(x, rng, jacobi=False):
        old = x.copy() if jacobi else x
        for i in range(12):
            x[i] = rng.normal(old[i] - small.q[i] @ (old - small.mean) / small.q[i, i], small.q[i, i] ** -0.5)
        return x

    right = gd.judge(small.model, step, draws=200)
    assert right.verdict != "fail" and right.kl < 1e-18 and 0 < right.record["spectral_radius"] < 1
    hasty = gd.Chain(lambda x, rng: 0.5 * (x + step(x.copy(), rng)), start=small.mean)
    assert gd.judge(small.model, hasty, draws=200).kl > 0.1


def test_check_finds_a_faulty_patch_in_draws_of_any_layout():
    model = gd.problem("lattice-weak", size=40)
    x = model.sample(400, seed=1)
    assert gd.check(model, np.asfortranarray(x, np.float32)).verdict == "pass"
    assert gd.check(model, x.reshape(2, 200, -1), chain=True).verdict == "pass"
    x[:, 10:14, 20:26] *= 1.5
    report = gd.check(model, x)
    (top, bottom), (left, right) = next(finding["box"] for finding in report.findings if finding.get("box"))
    assert report.verdict == "fail" and report.kl_lower > 0 and top <= 12 < bottom and left <= 23 < right
    assert report.error_map.shape == (40, 40) and "&lt;!DOCTYPE" in report._repr_html_()
    with pytest.raises(gd.Error, match="does not end in"):
        gd.check(model, x[..., 1:])


def test_compare_ranks_a_function_and_stored_draws_beside_ours(small):
    def mine(rng):
        return small.mean + small.root @ rng.standard_normal(12)

    entrants = ["cholesky", "sor:omega=1/1.2", mine, gd.Draws(2 * small.model.sample(500, seed=1), seconds=5)]
    table = gd.compare(small.model, entrants, draws=500, repeats=2).to_pandas()
    assert list(table.index) == ["cholesky", "sor:omega=1", "sor:omega=1.2", "mine", "draws"]
    assert list(table.verdict[["cholesky", "mine", "draws"]]) == ["pass", "pass", "fail"]
    assert table.kl["mine"] < 1e-20 and table.seconds_draw["draws"] == 0.01


def test_an_exception_in_a_callback_comes_back_as_itself(small):
    mine, calls = KeyError("mine"), []

    def failing(x):
        calls.append(1)
        if len(calls) % 40 == 0:
            raise mine
        return x

    def sampler(rng):
        return failing(rng.standard_normal(12))

    model = (
        gd.Gaussian.on(12).prior(small.q).observe(LinearOperator((12, 12), failing, failing, dtype=float), small.mean)
    )
    for call in (
        lambda: gd.judge(small.model, sampler),
        lambda: gd.compare(small.model, ["cholesky", sampler]),
        lambda: model.sample(100, "po"),
    ):
        with pytest.raises(KeyError) as raised:
            call()
        assert raised.value is mine
    with pytest.raises(gd.Error, match="shape"):
        gd.judge(small.model, lambda rng: rng.standard_normal(11))


def test_a_callback_may_call_the_library(small):
    assert gd.judge(small.model, lambda rng: small.model.sample(seed=rng), draws=300).verdict == "pass"


@pytest.mark.filterwarnings("ignore::gaussdraw.GaussdrawWarning")
def test_the_manuals_page_runs():
    page, names = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8"), {}
    for block in page.split("```python")[1:]:
        exec(block.partition("```")[0], names)
    assert names["grown"][3, 5] == 1.0


def test_the_notebook_runs():
    notebook = json.loads((Path(__file__).parents[1] / "examples" / "mend_a_sampler.ipynb").read_text("utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert sorted(np.argsort(names["ratio"])[:6]) == [5, 15, 25, 35, 45, 55] and len(names["comparison"].rows) == 4
