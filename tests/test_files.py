"""Solutions on disk: NetCDF files that are written as a run goes, killed, and resumed."""

import hashlib
import itertools
import resource
import time
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray

from hinlri_tf import SolverError, initial_field, load, solve
from hinlri_tf.api.solution import add_grid_error
from hinlri_tf.engines.cpu import NativeEngine
from hinlri_tf.io import netcdf
from hinlri_tf.running import integrator, journal, member, pair
from hinlri_tf.support import limits
from hinlri_tf.support.errors import Notice
from tests.helpers import command, finish, relative

pytestmark = pytest.mark.filterwarnings(
    "ignore::hinlri_tf.AccuracyWarning", "ignore::hinlri_tf.support.errors.Notice"
)

ROUGH = np.stack([initial_field("rough", "kdv", 64, seed=seed) + 0.3 for seed in range(3)])
BOX = {"length": 30, "origin": -15, "snapshots": 7}
CALLS = {
    "a batch, backwards": {
        "u0": ROUGH,
        "equation": "kdv",
        "t_final": -0.5,
        "dt": 0.01,
        "method": "midpoint",
        "snapshots": 7,
    },
    "varying steps": {
        "u0": "2*sech(x)",
        "equation": "cnls",
        "nonlinearity": 2,
        "method": "lawson5",
        "num_points": 512,
        **BOX,
    },
    "a search for the grid": {"u0": "sech(x)", "equation": "u_t + u_xxx + 6*u^2*u_x = 0", **BOX},
    "uneven times": {
        "u0": ROUGH[0],
        "equation": "kdv",
        "snapshots": [0.1, 0.15, 0.7],
        "tolerance": 1e-3,
    },
    "two fields in a plane": {
        "u0": {"u": "exp(i*x)*cos(y)", "saved": "cos(x)"},
        "equation": ["i*u_t + laplacian(u) = saved*u", "saved_t = dx(abs(u)^2) + sin(t)"],
        "length": (2 * np.pi, 2 * np.pi),
        "num_points": (16, 12),
        "dt": 0.02,
        "snapshots": 6,
    },
    "a closed form": {"u0": ROUGH[0], "equation": "cnls", "nonlinearity": 0, "snapshots": 4},
}
LONG = [
    "solve",
    "--equation=cnls",
    "--initial=rough",
    "--num_points=512",
    "--method=strang",
    "--dt=2e-5",
    "--snapshots=401",
    "--nogrid_error",
]


class KilledError(Exception):
    pass


def digest(path):
    """All that a file holds, to the last bit. Its own bytes also have the time it was made."""
    with h5py.File(path) as file:
        values = {
            name: hashlib.sha256(x[()].tobytes()).digest()
            for name, x in file.items()
            if hasattr(x, "shape")
        }
        return values, repr(dict(file.attrs))


@pytest.mark.parametrize("name", CALLS)
def test_a_streamed_file_holds_what_solve_returns(name, tmp_path):
    solution = solve(**CALLS[name])
    solve(**CALLS[name], output=tmp_path / "run.nc")
    loaded = load(tmp_path / "run.nc")
    assert loaded.summary().split(", mass")[0] == solution.summary().split(", mass")[0]
    np.testing.assert_array_equal(loaded.t, solution.t)
    for field, u in solution.fields.items():
        assert loaded.fields[field].dtype == u.dtype and relative(loaded.fields[field], u) < 1e-13
    with xarray.open_dataset(tmp_path / "run.nc") as dataset:
        xarray.testing.assert_allclose(dataset, solution.to_xarray(), atol=1e-12)
        xarray.testing.assert_identical(dataset, load(tmp_path / "run.nc").to_xarray())
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


@pytest.mark.parametrize("name", list(CALLS)[:-1])
def test_a_run_that_is_stopped_again_and_again_reaches_the_same_bits(name, tmp_path, monkeypatch):
    monkeypatch.setattr(integrator, "_PIECE", 150)
    monkeypatch.setattr(journal, "KEPT_EVERY", -1)
    for module in (member, pair):
        monkeypatch.setattr(module, "BUFFER_SIZE", 1)
    call, advance, pieces = {**CALLS[name], "workers": 1}, NativeEngine.advance, []

    def mortal(self, *arguments):
        pieces.append(self)
        if len(pieces) > limit:
            raise KilledError
        return advance(self, *arguments)

    limit = np.inf
    monkeypatch.setattr(NativeEngine, "advance", mortal)
    solve(**call, output=tmp_path / "whole.nc")
    needed, limit = len(pieces), 1 + len(pieces) // 6
    for lives in itertools.count(1):
        pieces.clear()
        try:
            solve(**call, output=tmp_path / "run.nc")
            break
        except KilledError:
            assert lives * limit < needed + 2 * limit  # So no finished piece is made again.
    assert lives > 2 and digest(tmp_path / "run.nc") == digest(tmp_path / "whole.nc")


def test_sigkill_at_random_moments(tmp_path):
    whole, path, rng = (
        command(*LONG, "--output=whole.nc", cwd=tmp_path),
        tmp_path / "run.nc",
        np.random.default_rng(0),
    )

    def saved():
        with h5py.File(path, locking=False) as file:
            return int(file["saved"][()])

    counts = [0]
    for _ in range(3):
        process = command(*LONG, f"--output={path}")
        while not path.exists() or saved() <= max(counts[-1], 1):
            assert process.poll() is None, process.communicate()
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.05))
        process.kill()
        finish(process)
        counts.append(saved())
        with pytest.warns(Notice, match=f"holds {counts[-1]} of 401 times"):
            assert np.isfinite(load(path).u).all()
    with h5py.File(path, "r+") as file:  # As a kill in the middle of a write leaves it.
        file["u"][counts[-1], :100] = 7
    status, _, err = finish(command(*LONG, f"--output={path}"))
    assert status == 0 and "resuming" in err and finish(whole)[0] == 0
    assert digest(path) == digest(tmp_path / "whole.nc")


def test_a_lost_journal_or_file_only_costs_time(tmp_path, monkeypatch):
    call, path = CALLS["a batch, backwards"], tmp_path / "run.nc"
    solve(**call, output=path)
    expected = digest(path)
    for spoil in (path.unlink, lambda: [x.write_bytes(b"PK") for x in tmp_path.glob("*.resume/*")]):
        path.unlink()
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(netcdf, "amend", lambda *_, **__: 1 / 0)
            solve(**call, output=path)
        assert any(tmp_path.glob("*.resume/*"))
        spoil()
        solve(**call, output=path)
        assert digest(path) == expected


def test_a_finished_file_is_left_alone_and_other_settings_are_named(tmp_path, monkeypatch):
    call, path = CALLS["a batch, backwards"], tmp_path / "run.nc"
    solve(**call, output=path)
    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.warns(Notice, match="finished already"):
        patch.setattr(member.Member, "job", None)
        assert solve(**{**call, "workers": 1, "dispersion": 1 / 6}, output=path).steps == 54
    for change, message in [
        ({"dt": 0.02}, r"dt is 0\.01 there, and 0\.02 here"),
        ({"u0": ROUGH * 2}, "initial u is"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(**{**call, **change}, output=path)
    assert path.read_bytes() == before
    add_grid_error(solution := solve(**call, output=path), path)
    assert solution.grid_error == load(path).grid_error > 1e-4
    path.write_text("notes")
    with pytest.raises(ValueError, match="left as it is"):
        solve(**call, output=path)
    assert path.read_text() == "notes"


def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    call, path = (
        {**CALLS["a batch, backwards"], "snapshots": 401, "workers": 1},
        tmp_path / "run.nc",
    )
    solve(**call, output=tmp_path / "whole.nc")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, before[1]))

    try:
        for _ in range(2):  # First while the run goes, and then before it starts.
            with pytest.raises(OSError, match=r"^cannot write .*\.nc: File too large.*is kept"):
                solve(**{**call, "progress": fill_the_disk}, output=path)
            path = tmp_path / "other.nc"
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not path.exists() and load(tmp_path / "run.nc").t.size
    solve(**call, output=tmp_path / "run.nc")
    assert digest(tmp_path / "run.nc") == digest(tmp_path / "whole.nc")


def test_a_blow_up_keeps_the_snapshots_before_it(tmp_path):
    with pytest.raises(SolverError, match="at t = "):
        call = {"method": "lawson4", "num_points": 32, "snapshots": 21}
        solve("-i + cos(x)/9", "qnls", 2, 0.01, **call, output=tmp_path / "run.nc")
    assert load(tmp_path / "run.nc").t[-1] == pytest.approx(1, abs=0.11)


@pytest.mark.parametrize("accuracy", [{"dt": 0.01}, {"tolerance": 1e-3}])
def test_memory_does_not_grow_with_the_snapshots(accuracy, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", 2**20)
    call = {
        "u0": "exp(i*cos(x))",
        "equation": "cnls",
        "num_points": 2048,
        "method": "strang",
        "workers": 1,
        **accuracy,
    }
    peaks = []
    for count in (100, 101, 1001):  # The first loads all that is loaded once.
        tracemalloc.start()
        solve(**{**call, "snapshots": count}, output=tmp_path / f"{count}.nc")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("suffix", [".nc", ".npz"])
def test_save_and_load(suffix, tmp_path):
    solution, path = solve(**CALLS["varying steps"]), tmp_path / f"a{suffix}"
    solution.save(path)
    with pytest.raises(SolverError, match="--grid_error"):
        load(path).grid_error  # noqa: B018
    error = solution.grid_error
    solution.save(path)
    loaded = load(path)
    assert (loaded.grid_error, loaded.error_estimate) == (error, solution.error_estimate)
    np.testing.assert_array_equal(loaded.u, solution.u)
    np.testing.assert_array_equal(loaded.hamiltonian_drift, solution.hamiltonian_drift)
    whole = path.read_bytes()
    for content in (whole[: len(whole) // 2], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"^cannot read"):
            load(path)


def test_a_later_format_and_another_suffix_are_refused(tmp_path):
    solution = solve(**CALLS["a closed form"])
    with pytest.raises(ValueError, match=r"\.nc or \.npz"):
        solution.save(tmp_path / "a.h5")
    solution.save(tmp_path / "a.nc")
    netcdf.amend(tmp_path / "a.nc", format_version=99)
    with pytest.raises(ValueError, match="version 99"):
        load(tmp_path / "a.nc")
