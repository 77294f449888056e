"""Makes the pickles. Run it with release 2's package, in this folder."""

import gzip
import pickle
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import gaussdraw as gd


def store(name, value):
    Path(f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(value), mtime=0))


q = 3 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
y = np.array([[1.0, np.nan, 2.0], [0.0, -1.0, np.nan], [3.0, 1.0, 0.5], [np.nan, 2.0, 1.0]])
wells, depths = [[1.0, 1.0], [0.3, 1.7], [2.4, 0.4], [2.7, 1.6]], [4.2, 2.9, 6.4, 5.1]
vertices = np.indices((8, 7)).reshape(2, -1).T - 2.0
corner = np.arange(56).reshape(8, 7)[:-1, :-1].reshape(-1, 1)
mesh = {"vertices": vertices, "triangles": np.vstack([corner + [0, 7, 8], corner + [0, 8, 1]])}
grid, scattered = gd.Gaussian.on((4, 3)), gd.Gaussian.at([[0.5, 0.2], [2.0, 3.0], [1.0, 1.5]])

with tempfile.TemporaryDirectory() as folder:
    np.save(f"{folder}/y.npy", y)
    Path(folder, "m.toml").write_text("shape = [4, 3]\n[[term]]\nstencil = 'thin-plate'\n[[term]]\ndata = 'y.npy'\n")
    loaded = gd.load(f"{folder}/m.toml")

models = {
    "precision": gd.Gaussian(precision=sparse.csr_array(q), rhs=np.arange(6)),
    "covariance": gd.Gaussian(covariance=q, mean=np.arange(6).reshape(2, 3)),
    "terms": gd.Gaussian.on((4, 3), "reflect").prior("laplacian", 2.0).observe(None, y, 4.0).constrain(sum=9),
    "kernel": scattered.kernel("matern", smoothness=1.5, range=[2, 1], angle=30, trend="constant").observe_points(
        wells, depths
    ),
    "own mesh": grid.prior(spde="matern", range=4, mean=4, mesh=mesh).observe_points(wells, depths, [4, 9, 4, 16]),
    "built mesh": grid.prior(spde="matern", range=1.2, trend="constant").observe_points(wells, depths),
    "file": loaded,
    "named": gd.problem("lattice", size=4),
}
store("models", {name: (model, model.mean(), model.sd()) for name, model in models.items()})
store("unfinished", grid.kernel("exponential", range=2, trend="constant"))
store("samplers", [models["terms"].sampler(spec) for spec in ["auto", "po:tolerance=1e-4"]])
store("chain", models["precision"].sampler("sor:omega=1.2"))

model = models["precision"]
draws = model.sample(200, seed=1)
store("draws", gd.Draws(draws, 2.0))
store("report", gd.check(model, 2 * draws))
store("comparison", gd.compare(model, ["cholesky", "po"], draws=200, repeats=1))
image = np.sin(np.indices((12, 12)).sum(0) / 3) + 0.1 * np.random.default_rng(1).standard_normal((12, 12))
store("restoration", gd.deconvolve(image, "gaussian:1.5", sweeps=10, burn_in=10, seed=1))
store("texture", gd.texture(image, (8, 6), draws=2, seed=1))
store("error", gd.Error("the shapes differ", "Shape"))
