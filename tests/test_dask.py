"""The pipelines on a real Dask cluster of two processes, on loopback."""

import concurrent.futures
import os
import signal
import subprocess
import sys
import time
from unittest import mock

import distributed
import numpy as np
import pytest
import xarray

from beam_pipelines import ensemble, runners
from beam_pipelines.generate import generate
from beam_pipelines.rollout import roll_out
from hinlri_tf import Stepper
from hinlri_tf.api.members import Range
from hinlri_tf.ensembles.members import Ensemble
from tests.helpers import ROOT, all_records, tiny_data, waves


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # Dask's defaults would listen on every interface. It also sets OMP_NUM_THREADS in this process.
    with (
        mock.patch.dict(os.environ),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp",
            processes=True,
            dashboard_address=None,
            worker_dashboard_address=None,
            local_directory=str(tmp_path_factory.mktemp("scratch")),
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as started,
    ):
        yield started


def options(cluster):
    return ["--runner=DaskRunner", f"--dask_client_address={cluster.scheduler_address}"]


def with_a_death(cluster, job, folder, pattern):
    """The job's result. A worker is killed when the first file appears, and Dask replaces it."""
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        future = pool.submit(job)
        while not future.done() and not any(folder.glob(pattern)):
            time.sleep(0.005)
        assert not future.done(), future.result()
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        return future.result(timeout=600)


@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_same_statistics_as_the_local_runner_when_a_worker_dies(cluster, tmp_path):
    problem, folder = waves(dt=2e-4), tmp_path / "dask"
    with_a_death(
        cluster, lambda: ensemble.run(problem, 48, folder, options(cluster), 4), folder, "blocks/0*"
    )
    ensemble.run(problem, 48, tmp_path / "local", block_size=4)
    remote, local = (path / "statistics.nc" for path in (folder, tmp_path / "local"))
    xarray.testing.assert_identical(xarray.load_dataset(remote), xarray.load_dataset(local))


def test_same_records_as_the_local_runner_when_a_worker_dies(cluster, tmp_path):
    config, folder = tiny_data(fields=96), tmp_path / "dask"
    remote = with_a_death(
        cluster, lambda: generate(config, folder, options(cluster), 1), folder, "train-*"
    )
    assert all_records(remote) == all_records(generate(config, tmp_path / "local"))


def test_same_noisy_trajectories_as_the_local_runner(cluster, tmp_path):
    call = {"u0": {}, "equation": "u_t = a*u_xx + eta", "num_points": 8, "noise": {"eta": "real"}}
    members = Ensemble(call | {"dt": 0.1}, {}, {}, sweep={"a": Range(1, 2)})
    remote = ensemble.write(members, 6, tmp_path / "dask", options(cluster), 2)
    assert remote == ensemble.write(members, 6, tmp_path / "local", shard_size=2)


def test_same_rollouts_as_the_local_runner(cluster, tmp_path):
    Stepper("kdv", 16, 1.0, method="lawson4").export(tmp_path / "saved")
    for index in range(4):
        np.save(tmp_path / f"{index}.npy", np.random.default_rng(index).normal(size=(3, 16)))
    given = str(tmp_path / "saved"), str(tmp_path / "*.npy")
    remote = roll_out(*given, str(tmp_path / "dask"), 0.01, 5, options(cluster))
    local = roll_out(*given, str(tmp_path / "local"), 0.01, 5)
    assert len(remote) == 4
    np.testing.assert_array_equal(*([np.load(path) for path in paths] for paths in (remote, local)))


def test_dask_starts_no_cluster_of_its_own(tmp_path):
    with pytest.raises(ValueError, match="--dask_client_address"):
        generate(tiny_data(), tmp_path, ["--runner=DaskRunner"])


@pytest.mark.parametrize("option", ["--dask_npartitions=2", "--dask_partition_size=3"])
def test_dasks_own_options_are_accepted(option):
    _, _, parsed = runners.configured(
        ["--runner=DaskRunner", "--dask_scheduler_file=s.json", option]
    )
    assert parsed.get_all_options(drop_default=True).keys() >= {"scheduler_file", option[7:-2]}


def test_a_scheduler_that_stops_is_an_error(tmp_path):
    given = {"cwd": ROOT, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    file, dask = f"--scheduler-file={tmp_path}/s.json", [sys.executable, "-m", "dask"]
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    scheduler = subprocess.Popen([*dask, "scheduler", file, "--port=0", *local], **given)
    try:
        options = ["--runner=DaskRunner", f"--dask_scheduler_file={tmp_path}/s.json"]
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            job = pool.submit(ensemble.run, waves(), 4, tmp_path / "e", options)
            with distributed.Client(
                scheduler_file=f"{tmp_path}/s.json", set_as_default=False
            ) as client:
                while not job.done() and not client.run_on_scheduler(
                    lambda dask_scheduler: len(dask_scheduler.tasks)
                ):
                    time.sleep(0.05)
            scheduler.terminate()
            with pytest.raises(OSError, match="stopped before"):
                job.result(timeout=120)
    finally:
        scheduler.kill()
        scheduler.wait()
    assert not (tmp_path / "e" / "statistics.nc").exists()
