"""Ensembles on other processes give the local result."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pytest

from qhawkes.numerics import PowerLaw, ProcessModel, QHawkes, ZHawkes, simulate, simulate_diffusion

MODEL = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)
TICKS = ProcessModel(
    state=["p"],
    events={"up": {"intensity": 1, "jump": {"p": "1/sqrt(T)"}}, "down": {"intensity": 1, "jump": {"p": "-1/sqrt(T)"}}},
    observe="p^2",
)

pytestmark = pytest.mark.slow


def test_a_process_pool_runs_every_engine():
    power_law = QHawkes(hawkes=PowerLaw(amplitude=0.1, exponent=1.2))
    options = {"horizon": 50, "paths": 20, "seed": 1, "record": "grid", "spacing": 1}
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        for function, model in ((simulate, power_law), *product((simulate, simulate_diffusion), (MODEL, TICKS))):
            assert np.array_equal(function(model, executor=pool, **options).states, function(model, **options).states)


def test_a_dask_cluster_that_loses_a_worker(cli):
    distributed = pytest.importorskip("distributed")
    options = {"horizon": 2e5, "paths": 256, "seed": 2, "record": "bars", "spacing": 1e3}
    local, killed_at = simulate(MODEL, **options), []
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill_a_worker(fraction):
            if fraction > 0.2 and not killed_at:
                killed_at.append(fraction)
                os.kill(victim, signal.SIGKILL)

        remote = simulate(MODEL, executor=client.get_executor(), progress=kill_a_worker, **options)
        words = "simulate", "--nh", 0.5, "--nz", 0.1, "--horizon", 100, "--paths", 40, "--seed", 3, "--json"
        assert cli(*words, "--scheduler", cluster.scheduler_address).json == cli(*words).json
        there, here = (
            simulate(TICKS, horizon=50, paths=40, seed=4, record="events", executor=executor)
            for executor in (client.get_executor(), None)
        )
    assert np.array_equal(there.kinds, here.kinds) and np.array_equal(there.observed_means, here.observed_means)
    assert killed_at[0] < 0.9
    assert np.array_equal(remote.bars, local.bars) and np.array_equal(remote.path_squares, local.path_squares)
    assert (remote.mean_intensity, remote.mean_intensity_error) == (local.mean_intensity, local.mean_intensity_error)
