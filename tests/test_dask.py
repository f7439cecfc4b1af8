"""The data pipeline on a real Dask cluster of two processes, on loopback."""

import concurrent.futures
import os
import signal
import time

import distributed
import pytest

from beam_pipelines import runners
from beam_pipelines.generate import generate
from tests.helpers import all_records, tiny_data


def test_same_records_as_the_local_runner_when_a_worker_dies(tmp_path):
    config, folder = tiny_data(fields=96), tmp_path / "dask"
    # Dask's defaults would listen on every interface.
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        processes=True,
        dashboard_address=None,
        worker_dashboard_address=None,
        local_directory=str(tmp_path / "scratch"),
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, concurrent.futures.ThreadPoolExecutor(1) as pool:
        victim = cluster.workers[0].pid
        options = ["--runner=DaskRunner", f"--dask_client_address={cluster.scheduler_address}"]
        job = pool.submit(generate, config, folder, options, 1)
        while not job.done() and not any(folder.glob("train-*")):
            time.sleep(0.005)
        assert not job.done(), job.result()
        os.kill(victim, signal.SIGKILL)
        remote = job.result(timeout=600)
    assert all_records(remote) == all_records(generate(config, tmp_path / "local"))


def test_dask_starts_no_cluster_of_its_own(tmp_path):
    with pytest.raises(ValueError, match="--dask_client_address"):
        generate(tiny_data(), tmp_path, ["--runner=DaskRunner"])


@pytest.mark.parametrize("option", ["--dask_npartitions=2", "--dask_partition_size=3"])
def test_dasks_own_options_are_accepted(option):
    _, _, options = runners.configured(
        ["--runner=DaskRunner", "--dask_scheduler_file=s.json", option]
    )
    assert options.get_all_options(drop_default=True).keys() >= {"scheduler_file", option[7:-2]}
