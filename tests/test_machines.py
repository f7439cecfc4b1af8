"""Other writers, full disks, containers and failing devices."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tensorflow as tf
import threadpoolctl
import xarray

from hinlri_tf import engines, load, solve, stationary
from hinlri_tf.engines import xla
from hinlri_tf.engines.native import machine
from hinlri_tf.ensembles import folder
from hinlri_tf.io.readers.tables import read_table
from hinlri_tf.support import resources
from hinlri_tf.support.errors import Notice
from tests.helpers import ROOT, command, finish, points, waves

LONG = ["--equation=kdv", "--num_points=64", "--method=lawson4", "--dt=1e-8"]
ENSEMBLE = ["ensemble", *LONG, "--spectrum=exp(-k^2)", "--members=4"]


def script(text, cwd, **variables):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    options = {"cwd": cwd, "env": environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "-c", text], **options)


def wait_for(process, folder, pattern):
    while not any(folder.glob(pattern)):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


@pytest.mark.parametrize("name", ["a.nc", "a.npz"])
def test_a_second_writer_is_refused_until_the_first_is_dead(name, tmp_path):
    first = command("solve", *LONG, "--initial=cos(x)", f"--output={name}", cwd=tmp_path)
    try:
        wait_for(first, tmp_path, ".partial-lock*")
        second = command("solve", *LONG, "--initial=sin(x)", f"--output={name}", cwd=tmp_path)
        status, _, err = finish(second)
        assert status == 1 and "being written by another run" in err
        with pytest.raises(ValueError, match="another run"):
            solve("1", "kdv").save(tmp_path / name)
    finally:
        first.kill()
        finish(first)
    solve("1", "kdv").save(tmp_path / name)
    assert not any(tmp_path.glob(".partial-lock*"))


def test_an_ensemble_has_one_writer_and_stops_with_one_line(tmp_path):
    def default_interrupt():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    first = command(*ENSEMBLE, "--output=e", cwd=tmp_path, preexec_fn=default_interrupt)
    try:
        wait_for(first, tmp_path, "e/settings.json")
        with pytest.raises(ValueError, match="another run"):
            folder.ensure(waves(), 1, tmp_path / "e", 1)
        time.sleep(1)  # Into the pipeline.
    finally:
        first.send_signal(signal.SIGINT)
    status, _, err = finish(first)
    assert status == 130 and err.endswith("error: interrupted\n") and "Traceback" not in err


@pytest.mark.parametrize("fallocate", ["", "del os.posix_fallocate"])
def test_a_solution_outlives_a_quota(fallocate, tmp_path):
    done = script(
        f"""
import os, resource, shutil, hinlri_tf
{fallocate}
shutil.disk_usage = None  # As on a mount that reports no size.
solution = hinlri_tf.solve("cos(x)", "kdv", num_points=1024, snapshots=300)
resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, resource.RLIM_INFINITY))
try:
    solution.save("big.nc")
except OSError as error:
    print(error)
resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
solution.save("again.nc")
""",
        tmp_path,
    )
    assert done.returncode == 0 and "cannot write big.nc" in done.stdout, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["again.nc"]
    assert load(tmp_path / "again.nc").u.shape == (300, 1024)


def test_a_run_finishes_while_its_file_is_open(tmp_path, monkeypatch):
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")
    # The run waits at its first report of progress, until its standard input is closed.
    program = """import sys, hinlri_tf
def wait(*_): print(flush=True); sys.stdin.read()
hinlri_tf.solve("cos(x)", "cnls", 1, 2e-5, method="strang", output="a.nc", progress=wait, workers=1)
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, **pipes)
    process.stdout.readline()
    with xarray.open_dataset(tmp_path / "a.nc", engine="h5netcdf") as file:
        last = file.u[-1, 0].item()
        assert np.isnan(last.real) and np.isnan(last.imag)
        assert finish(process)[0] == 0
    assert load(tmp_path / "a.nc").t.size == 2


def test_a_computed_field_is_known_again_after_other_rounding(tmp_path):
    u0 = np.exp(np.cos(np.arange(32) * np.pi / 16))
    solve(u0, "kdv", 0.1, output=tmp_path / "a.nc")
    with pytest.warns(Notice, match="finished already"):
        solve(np.nextafter(u0, 9), "kdv", 0.1, output=tmp_path / "a.nc")
    with pytest.raises(ValueError, match="initial u"):
        solve(u0 + 1e-9 * (np.arange(32) == 5), "kdv", 0.1, output=tmp_path / "a.nc")


@pytest.mark.parametrize(
    "text",
    [
        "value,k\n5,1\n6,2\n",
        "k,value\n1,5\n2,6\n",
        "S(k);K (1/m)\n5;1\n6;2\n",
        "1 5\n2 6\n",
        "omega,D\n1,5\n2,6\n",
        "im,wavenumber,re\n0,1,5\n0,2,6\n",
    ],
)
def test_a_table_is_read_by_its_names(text, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv"), [[1, 2], [5, 6]])


@pytest.mark.parametrize(
    "limits",
    [
        {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000", "a/b/memory.max": "4e9"},
        {
            "cpu/cpu.cfs_quota_us": "100000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "4e9",
        },
    ],
)
def test_a_containers_quotas_limit_the_threads(limits, tmp_path, monkeypatch):
    for name, text in {**limits, "own": "0::/a/b"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(resources, "_quotas", resources._quotas.__wrapped__)
    assert resources.cores() == 1
    assert [resources.threads(n**3, 64) for n in (16, 128, 256)] == [64, 2, 1]


def test_a_failing_gpu_leaves_the_solve_to_the_cpu(monkeypatch):
    def full(*_):
        raise tf.errors.ResourceExhaustedError(None, None, "out of memory")

    call = {"u0": "cos(x)", "equation": "u_t = u_xx - u^3", "dt": 0.1, "num_points": 32}
    native = solve(**call)
    monkeypatch.setattr(engines, "wants_gpu", lambda *_: True)
    monkeypatch.setattr(xla.XlaEngine, "_advance", full)
    with pytest.warns(Notice, match="out of memory"):
        np.testing.assert_array_equal(solve(**call).u, native.u)


def test_the_device_can_be_chosen(monkeypatch):
    def wants(size, work=1e9):
        return engines.wants_gpu(size, lambda: work)

    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: ["GPU:0"])
    assert wants(2**20) and not wants(64) and not wants(2**20, 1e5)
    for device, wanted in (("cpu", False), ("gpu", True)):
        monkeypatch.setenv("HINLRI_DEVICE", device)
        assert wants(2**20) == wants(64) == wanted
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [])
    with pytest.raises(ValueError, match="sees none"):
        wants(64)
    monkeypatch.delenv("HINLRI_DEVICE")
    assert not wants(2**20)


@pytest.mark.parametrize(("count", "steps", "pieces"), [(2048, 3, 0), (2048, 200, 4)])
def test_a_gpu_takes_long_runs_in_pieces_of_bounded_work(count, steps, pieces, monkeypatch):
    goals = []

    def counted(self, now, parameters, goal, stride, out):
        goals.append(min(goal, parameters.budget))
        out[:] = now.state
        return now._replace(clock=goals[-1], steps=goals[-1])

    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: ["GPU:0"])
    monkeypatch.setattr(xla.XlaEngine, "_advance", counted)
    call = {"length": (2 * np.pi,) * 2, "num_points": (count, 512)}
    solve("cos(x)", "u_t = u_xx - u^3", steps * 1e-3, 1e-3, **call)
    assert len(goals) == pieces


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
def test_a_batch_system_limits_the_cores(name, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(resources, "_quotas", lambda: (np.inf, np.inf))
    monkeypatch.setattr(os, "environ", {})
    for text, count in (("3", 3), ("2,1", 2), ("", 64), ("many", 64)):
        monkeypatch.setenv(name, text)
        assert resources.cores() == count


def test_a_result_that_cannot_fit_is_refused_before_any_step(tmp_path):
    def never(*_):
        raise AssertionError

    call = {"equation": "cnls", "snapshots": 10**6, "progress": never}
    for u0 in (np.cos(points(4096)), "cos(99*x)"):
        with pytest.raises(ValueError, match="fewer snapshots"):
            solve(u0, **call)
    with pytest.raises(OSError, match="too full"):
        solve("cos(x)", **call, num_points=2**24, output=tmp_path / "a.nc")


def test_the_requirements_resolve_without_cuda_wheels():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    assert all("sys_platform" in line for line in lines if "and-cuda" in line)


def test_the_cache_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("HINLRI_CACHE", "~/k")
    assert next(machine._folders()) == tmp_path / "k"
    (tmp_path / "k").chmod(0o775)
    assert next(machine._folders()) != tmp_path / "k" and "chmod go-w" in capsys.readouterr().err


def test_a_wave_does_not_depend_on_the_threads_of_linear_algebra():
    call = {"speed": 4, "length": 400, "origin": -200, "num_points": 16384}
    found = []
    for threads in (1, 2):
        with threadpoolctl.threadpool_limits(threads, "blas"):
            found.append(stationary("3*exp(-x^2)", "u_t + 6*u*u_x + u_xxx = 0", **call).u)
    assert np.array_equal(*found)
