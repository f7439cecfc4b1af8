"""`output`, `t_start`, and an earlier solution as the initial field."""

import pickle

import numpy as np
import pytest

from hinlri_tf import load, solve
from hinlri_tf.support import limits
from tests.helpers import command, finish, points, relative

DRIVEN = "u_t = 0.1*u_xx + sin(t)*cos(x)"
FINE = {"tolerance": 1e-9, "num_points": 16}


def driven(t):
    """The amplitude of cos x under `DRIVEN`, from 1 at t = 0."""
    return (1 + 1 / 1.01) * np.exp(-t / 10) + (np.sin(t) / 10 - np.cos(t)) / 1.01


@pytest.mark.parametrize("t_final", [5.0, 1.5])
def test_formulas_see_the_time_from_t_start(t_final):
    u0 = driven(2) * np.cos(points(16))
    found = solve(u0, DRIVEN, t_final, t_start=2, snapshots=4, **FINE)
    np.testing.assert_allclose(found.t, np.linspace(2, t_final, 4))
    assert relative(found.u, np.outer(driven(found.t), np.cos(found.x))) < 1e-9


def test_a_built_in_equation_does_not_mind_t_start():
    late, early = (solve("1 + cos(x)", "kdv", t + 0.5, 2**-6, t_start=t) for t in (8, 0))
    assert relative(late.u, early.u) < 1e-13 and late.t.tolist() == [8, 8.5]


@pytest.mark.parametrize("name", [None, "a.nc", "a.npz"])
def test_a_solution_or_its_file_goes_on(name, tmp_path):
    first = solve("cos(x)", DRIVEN, 2, origin=-1, output=name and tmp_path / name, **FINE)
    second = solve(tmp_path / name if name else first, DRIVEN, 4, tolerance=1e-9)
    assert second.t.tolist() == [2, 4] and second.x[0] == -1
    assert relative(second.u[-1], driven(4) * np.cos(second.x)) < 1e-8


@pytest.mark.parametrize("name", ["a.nc", "a.npz"])
def test_a_batch_of_second_order_in_two_dimensions_goes_on(name, tmp_path):
    u = np.multiply.outer([1, 0.5], np.outer(np.cos(points(12)), np.sin(points(8))))
    start, equation = {"u": u, "u_t": 0}, "u_tt = laplacian(u) - u^3/100"
    call = {"dt": 0.02, "length": (2 * np.pi, 3)}
    solve(start, equation, 0.2, snapshots=3, output=tmp_path / name, **call)
    whole, rest = solve(start, equation, 0.4, **call), solve(tmp_path / name, equation, 0.4, 0.02)
    for field in start:
        assert relative(rest.fields[field][:, -1], whole.fields[field][:, -1]) < 1e-12


def test_what_cannot_go_on_is_explained(tmp_path):
    first = solve("cos(x)", DRIVEN, 2, **FINE)
    with pytest.raises(ValueError, match="t_final must be given"):
        solve(first, DRIVEN)
    with pytest.raises(ValueError, match="has the length"):
        solve(first, DRIVEN, 3, length=5)
    with pytest.raises(ValueError, match="needs u, u_t"):
        solve(first, "u_tt = u_xx", 3)
    np.savez(tmp_path / "field.npz", u=np.ones(8))
    with pytest.raises(ValueError, match="read_field"):
        solve(tmp_path / "field.npz", DRIVEN, 3)


def test_a_file_takes_more_snapshots_than_memory_may(tmp_path, monkeypatch):
    call = {"u0": "cos(x)", "equation": "kdv", "num_points": 64, "snapshots": 101}
    whole = solve(**call)
    monkeypatch.setattr(limits, "MAX_OUTPUT_SAMPLES", 1000)
    with pytest.raises(ValueError, match="output="):
        solve(**call)
    streamed = solve(**call, output=tmp_path / "a.nc")
    assert relative(streamed.u, whole.u) < 1e-14 and streamed.summary() == whole.summary()
    with pytest.warns(UserWarning, match="finished already"):
        np.testing.assert_array_equal(solve(**call, output=tmp_path / "a.nc").u, streamed.u)
    with pytest.raises(ValueError, match="t_final"):
        solve(**call, t_final=2, output=tmp_path / "a.nc")


def test_a_solution_passes_between_processes():
    found = solve("cos(x)", DRIVEN, 2, progress=lambda *_: None, **FINE)
    again = pickle.loads(pickle.dumps(found))
    assert again.summary() == found.summary() and again.grid_error < 1e-8


def test_the_command_goes_on_from_either_kind_of_file(tmp_path):
    solve("cos(x)", DRIVEN, 2, output=tmp_path / "a.nc", **FINE).save(tmp_path / "a.npz")
    flags = "solve", f"--equation={DRIVEN}", "--tolerance=1e-7", "--t_final=4"
    runs = [
        command(*flags, "--input=a.nc", "--output=b.nc", cwd=tmp_path),
        command(*flags, "--input=a.npz", "--output=c.nc", "--t_start=2", cwd=tmp_path),
        command(*flags, "--input=a.npz", "--output=d.nc", cwd=tmp_path),
    ]
    assert ["--t_start=2" in finish(run)[2] for run in runs] == [False, False, True]
    for name in ("b.nc", "c.nc"):
        assert load(tmp_path / name).u[-1, 0] == pytest.approx(driven(4), rel=1e-7)
    assert load(tmp_path / "d.nc").t.tolist() == [0, 4]
