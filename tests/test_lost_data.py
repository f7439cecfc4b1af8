"""Results that must outlast what is done to their files, and must not be mixed with others."""

import errno
import fcntl
import json
import os
import shutil

import h5py
import numpy as np
import pytest
import tensorflow as tf

from beam_pipelines.rollout import roll_out
from hinlri_tf import AccuracyWarning, Stepper, load, solve
from hinlri_tf.support import files, limits
from tests.helpers import STORED, points, relative

pytestmark = pytest.mark.filterwarnings("ignore::hinlri_tf.support.errors.Notice")

CALL = {"u0": "cos(x)", "equation": "u_t = u_xx - u^3", "dt": 0.1, "num_points": 32, "snapshots": 3}


def test_a_solution_is_written_back_over_its_own_file(tmp_path):
    found, exact = solve(**CALL, output=tmp_path / "a.nc"), solve(**CALL).u
    found.to_xarray().to_netcdf(tmp_path / "a.nc")
    assert np.array_equal(found.u, exact) and np.array_equal(load(tmp_path / "a.nc").u, exact)


def test_one_too_large_to_hold_is_not_written_over(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", 0)
    found, exact = solve(**CALL, output=tmp_path / "a.nc"), solve(**CALL).u
    with found.to_xarray() as dataset, pytest.raises(OSError):
        dataset.to_netcdf(tmp_path / "a.nc")
    found.save(tmp_path / "a.nc")
    assert np.array_equal(found.u, exact) and np.array_equal(load(tmp_path / "a.nc").u, exact)


def test_solutions_hold_no_file_open(tmp_path):
    before = len(os.listdir("/dev/fd"))
    kept = [solve(**CALL, output=tmp_path / f"{n}.nc") for n in range(10)]
    kept += [solve(tmp_path / "0.nc", CALL["equation"], 2, 0.1) for _ in range(10)]
    assert len(os.listdir("/dev/fd")) < before + 5


def test_a_killed_run_resumes_where_there_is_no_flock(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    (tmp_path / f"{files.LOCK}a.nc").write_text("12345\nanother-host\n")
    monkeypatch.setattr(fcntl, "flock", missing)
    assert solve(**CALL, output=tmp_path / "a.nc").t.size == 3


def test_text_that_another_library_stored_as_bytes(tmp_path):
    found = solve(**CALL, output=tmp_path / "a.nc")
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file.attrs["fields"] = np.bytes_("u")
    assert np.array_equal(load(tmp_path / "a.nc").u, found.u)


@pytest.mark.parametrize("names", [("n", "u"), ("psi",), ("fields", "equation")])
def test_an_npz_file_opens_as_it_was_saved(names, tmp_path):
    formulas = [f"{name}_t = {name}_xx" for name in names]
    found = solve({x: f"cos({n + 1}*x)" for n, x in enumerate(names)}, formulas, length=np.pi * 2)
    found.save(tmp_path / "a.npz")
    stored = load(tmp_path / "a.npz")
    assert tuple(stored.fields) == names and np.array_equal(stored.u, found.u)
    assert (stored.equation, stored.summary()) == (found.equation, found.summary())


@pytest.mark.parametrize("name", ["a.nc", "a.npz"])
def test_an_output_is_written_through_a_link(name, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / name).symlink_to(tmp_path / "elsewhere" / name)
    solve(**CALL, output=tmp_path / name).save(tmp_path / name)
    assert (tmp_path / name).is_symlink() and load(tmp_path / "elsewhere" / name).t.size == 3


def exported(folder, rate):
    stepper = Stepper("u_t = -a*u", 8, 1.0, length=3, parameters={"a": rate}, method="etd1")
    stepper.export(folder)


def test_a_rollout_tells_two_exports_apart(tmp_path):
    np.save(tmp_path / "u.npy", np.ones(8))
    model, pattern = str(tmp_path / "model"), str(tmp_path / "u.npy")
    exported(model, 1.0)
    roll_out(model, pattern, str(tmp_path / "first"), 1.0, 1)
    exported(model, 2.0)
    with pytest.raises(ValueError, match="other settings"):
        roll_out(model, pattern, str(tmp_path / "first"), 1.0, 1)
    (result,) = roll_out(model, pattern, str(tmp_path / "second"), 1.0, 1)
    assert np.load(result) == pytest.approx(np.exp(-2))
    metadata = json.loads((tmp_path / "second" / "manifest.json").read_text())
    assert (metadata["length"], metadata["parameters"], metadata["method"]) == (
        [3],
        {"a": 2},
        "etd1",
    )

    # A folder from before the digest goes on, unless the model is newer than it.
    del metadata["files"]
    metadata["fingerprint"] = metadata.pop("sha256")
    files.write_json(tmp_path / "second" / "settings.json", metadata)
    roll_out(model, pattern, str(tmp_path / "second"), 1.0, 1)
    os.utime(tmp_path / "second" / "settings.json", (0, 0))
    with pytest.raises(ValueError, match="earlier export"):
        roll_out(model, pattern, str(tmp_path / "second"), 1.0, 1)


@pytest.mark.parametrize("scheme", ["file://", "ram://"])
def test_export_to_a_url(scheme, tmp_path):
    exported(f"{scheme}{tmp_path}/model", 1.0)
    model = tf.saved_model.load(f"{scheme}{tmp_path}/model")
    assert model.rollout(np.ones((1, 8)), np.float64(1), np.int32(1)).numpy() == pytest.approx(
        1 / np.e
    )


def test_a_run_that_was_stored_unfinished_keeps_the_straight_lines_of_its_table(tmp_path):
    shutil.copytree(STORED / "straight_table", tmp_path, dirs_exist_ok=True)
    k = np.arange(-20, 20.1, 2.5)
    call = {"operators": {"D": (k, -0.5j * k**2)}, "method": "strang", "snapshots": 5}
    call |= {"u0": 1 + np.cos(points(32)) / 2, "equation": "u_t = D(u) + i*abs(u)^2*u", "dt": 0.01}
    with pytest.warns(AccuracyWarning, match="straight lines"):
        found = solve(**call, output=tmp_path / "unfinished.nc")
    assert relative(found.u, np.load(tmp_path / "finished.npy")) < 1e-13
    assert relative(found.u, solve(**call).u) > 0.01
