import _thread
import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import gaussdraw as gd


@pytest.mark.parametrize("sampler", ["auto", "cholesky", "po", "sor"])
def test_one_seed_gives_the_draws_of_the_command(tmp_path, sampler):
    line = f"sample disk --size 48 --draws 150 --seed 7 --sampler {sampler} --out {tmp_path}"
    subprocess.run([Path(sys.executable).parent / "gaussdraw", *line.split()], check=True)
    draws = gd.problem("disk", size=48).sample(150, sampler, seed=7)
    assert_array_equal(draws, np.load(tmp_path / "draws.npy"))
    # The memory is the library's own.
    assert not draws.base.flags.owndata and draws.flags.writeable


def test_a_dask_cluster_shares_out_a_run():
    model = gd.problem("disk", size=24)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        parts = [client.submit(model.sample, 25, seed=3, first=first, total=100) for first in range(0, 100, 25)]
        assert_array_equal(np.concatenate(client.gather(parts)), model.sample(100, seed=3))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_child_of_a_fork_draws_too():
    model = gd.problem("disk", size=128)
    whole = model.sample(70, seed=3)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        parts = [pool.apply_async(model.sample, (35,), {"seed": 3, "first": first}) for first in (0, 35)]
        assert_allclose(np.concatenate([part.get(timeout=300) for part in parts]), whole, atol=1e-9)


def test_threads_share_a_sampler():
    draw = partial(gd.problem("disk", size=64).sampler("tree").sample, 130)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(draw, range(8))), [draw(seed) for seed in range(8)])


def test_ctrl_c_stops_a_call_that_would_take_days_and_the_next_one_works():
    # Python installs no handler in a background job, which ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread runs only if the call has released the GIL.
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        gd.deconvolve(np.random.default_rng(1).random((64, 64)), "gaussian:2", sweeps=10**8)
    assert gd.problem("disk", size=8).sample(2).shape == (2, 8, 8)
