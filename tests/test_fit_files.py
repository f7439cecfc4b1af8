"""The data of a fit and the tables of functions, in the forms in which people store them."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray

from hinlri_tf import read_field, solve
from hinlri_tf.fitting import data as measurements
from hinlri_tf.io.readers.tables import read_table
from hinlri_tf.support import limits


def wave(t, x):
    return np.sin(np.pi * x / 4 - t[:, None] + 0.3) + t[:, None]


T, X = np.array([0, 0.25, 0.5, 1, 1.5]), np.arange(16) / 2 - 4
CLOSED, SQUARE = np.append(X, 4), np.arange(16) / 8
U = wave(T, X)
DATA = {"t": T, "x": X, "u": U}


def read(data, length=None):
    """The box and the one run of `data`, as `fit` reads them."""
    arrays, is_unordered = measurements.named_arrays(data)
    box = measurements.box_in(arrays, length)
    (run,) = measurements.runs_in(arrays, ["u"], box.get("length", [length]), is_unordered)
    return box, run


def saved(path, arrays):
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    elif path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


def assert_is_read(data, u=U, times=T):
    box, run = read(data)
    assert box == {"length": [8], "origin": [-4]} and np.array_equal(run.times, times)
    np.testing.assert_allclose(run.values["u"], u, atol=1e-6)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".h5"])
@pytest.mark.parametrize(
    "arrays",
    [
        DATA | {"nu": 0.1, "T": 1.5},
        {"tt": T[:, None], "x": X[:, None], "usol": U.T + 0j},
        {name: x.astype(np.float32) for name, x in DATA.items()},
        {"Time": T, "X": X, "U": U},
        {"t-coordinate": T, "x-coordinate": X, "tensor": U[None]},
        DATA | {"x": X[::-1], "u": U[:, ::-1]},
        DATA | {"x": CLOSED, "u": wave(T, CLOSED).T},
        DATA | dict(zip("XT", np.meshgrid(X, T), strict=True)),
    ],
)
def test_a_file_of_arrays(arrays, suffix, tmp_path):
    assert_is_read(saved(tmp_path / f"a{suffix}", arrays))


@pytest.mark.parametrize("parts", [("r", "i"), ("re", "im"), ("real", "imag")])
def test_hdf5_groups_and_complex_records(parts, tmp_path):
    records = np.rec.fromarrays([U, 2 * U], names=parts)
    arrays = {"grid/t": T, "grid/x": X, "fields/u": records}
    assert_is_read(saved(tmp_path / "a.h5", arrays), U + 2j * U)


def test_matlab_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.update({"t": T[:, None], "x": X[None], "u": U.T})
    with open(tmp_path / "a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_is_read(tmp_path / "a.mat")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_by_the_names_of_its_axes(engine, tmp_path):
    u = wave(SQUARE, X)
    u[3, 5] = np.nan
    dataset = xarray.Dataset({"u": (("X", "Time"), u.T)}, {"Time": SQUARE, "X": X, "y": 2.0})
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"u": {"_FillValue": -999.0}})
    assert_is_read(tmp_path / "a.nc", u, SQUARE)


@pytest.mark.parametrize("name", ["a.nc", "a.npz"])
def test_a_solution_with_as_many_times_as_points(name, tmp_path):
    found = solve(U[0] + 0j, "u_t = i*u_xx", snapshots=16, length=8, origin=-4, dt=1 / 15)
    found.save(tmp_path / name)
    assert_is_read(tmp_path / name, found.u, found.t)


def test_masked_whole_numbers_are_gaps():
    counts = np.ma.masked_equal(np.arange(80).reshape(U.shape), 7)
    assert_is_read(DATA | {"u": counts}, counts.astype(float).filled(np.nan))


def test_a_fine_grid_keeps_its_last_point():
    x = np.arange(2**14) / 2**11 - 4
    assert_is_read({"t": T, "x": x, "u": wave(T, x)}, wave(T, x))


def test_a_run_in_another_box_is_refused():
    with pytest.raises(ValueError, match="disagrees with the data's x"):
        measurements.runs_in(DATA | {"x": 2 * X}, ["u"], [8], False)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"t": SQUARE, "x": X, "u": wave(SQUARE, X)}, "first or last"),
        ({"t": T, "xi": X, "u": U}, "have xi but no vector x"),
        ({"t": T, "L": 8, "u": U}, "have L but no vector x"),
        ({"z": T, "t": X, "u": U}, "the variable of evolution t"),
        (DATA | {"x": np.meshgrid(X, T)[0]}, "not a mesh"),
        (DATA | {"x": np.fft.ifftshift(X)}, "x is uneven"),
        (DATA | {"t": T[[0, 2, 1, 3, 4]]}, "rising order"),
        (DATA | {"u": np.where(U > 2, -999, U)}, "holds -999"),
        ({"t": T, "x": X, "intensity": U**2}, "say in measured"),
        ({"run": DATA}, "its run is a struct"),
    ],
)
def test_what_could_be_misread_is_refused(arrays, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(saved(tmp_path / "a.mat", arrays))


def test_dates_are_refused():
    dates = np.datetime64("2020-01-01") + np.arange(5)
    with pytest.raises(ValueError, match="t holds dates"):
        read(DATA | {"t": dates})


@pytest.mark.parametrize(
    ("reader", "name"),
    [(read_field, "a.csv"), (read_table, "a.csv"), (read_table, "a.npy"), (read, "a.nc")],
)
def test_every_reader_refuses_a_file_over_the_limit(reader, name, tmp_path, monkeypatch):
    (tmp_path / name).write_text("1,2\n" * 100)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 100)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(ValueError, match="over the limit of 100 bytes"):
        reader(tmp_path / name)


POINTS, VALUES = np.arange(5) / 2, np.array([0.0, 0.25, 1, 2.25, 4])


def table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("u,f", (POINTS, VALUES)),
        ("f,t", (VALUES, POINTS)),
        ("V (eV),x (nm)", (VALUES, POINTS)),
        ("omega,T", (POINTS, VALUES)),
        ("value,omega", (VALUES, POINTS)),
        (",t,f", (np.arange(5), POINTS, VALUES)),
    ],
)
def test_a_functions_table(header, columns, tmp_path):
    found = read_table(table(tmp_path / "f.csv", header, *columns))
    np.testing.assert_array_equal(found, [POINTS, VALUES])


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".h5"])
def test_a_tables_arrays_have_no_order(suffix, tmp_path):
    found = read_table(saved(tmp_path / f"f{suffix}", {"N": 5, "f": VALUES, "t": POINTS}))
    np.testing.assert_array_equal(found, [POINTS, VALUES])
    with pytest.raises(ValueError, match="omega looks more like the points than D"):
        read_table(saved(tmp_path / f"f{suffix}", {"D": VALUES, "omega": POINTS}))


def test_error_bars_are_no_imaginary_part(tmp_path):
    with pytest.raises(ValueError, match="error would be taken for an imaginary part"):
        read_table(table(tmp_path / "f.csv", "t,f,error", POINTS, VALUES, VALUES / 10))
