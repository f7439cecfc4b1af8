"""Sweeps over parameters, and parameters as inputs of a recorded step."""

import matplotlib.image
import numpy as np
import pytest
import xarray

from hinlri_tf import AccuracyWarning, engines, initial_field, load, solve
from hinlri_tf.equations import inputs, recognition
from tests.helpers import command, finish, points, relative

CAVITY = "u_t = -(1 + i*d)*u + 0.1*i*u_xx + i*abs(u)^2*u + f"
U0 = 1 + 0.1 * np.cos(points(32))
SWEEP = {"d": [0, 1, 0, 1], "f": [1, 1, 2, 2]}

pytestmark = pytest.mark.filterwarnings("ignore:the grid of")


@pytest.mark.parametrize(
    ("equation", "u0", "method"),
    [
        (CAVITY.replace("d)", "a)").replace("f", "0.1*a*exp(-(cos(x)/a)^2)"), U0, None),
        ("i*u_t + a*u_xx + a*abs(u)^2*u = i*a*u/9", U0, "strang"),
        ("u_t = a*u - laplacian(laplacian(u)) - a*u^3", np.outer(U0, U0)[::4, ::4], None),
        ("u_t + a*u*u_x + u_xxx + a*u_xxxxx/99 = 0", initial_field("rough", "kdv", 96), "hinlri"),
        (
            "i*u_t + a*u_xx + a*abs(u)^2*u + u_xxxx/99 = 0",
            initial_field("rough", "cnls", 96),
            "hinlri",
        ),
        ("i*u_t + u_xx = a*cos(x)*u + a*u^2", initial_field("rough", "cnls", 96), "midpoint"),
    ],
)
def test_a_new_value_records_nothing_and_gives_the_numbers_of_a_constant(
    equation, u0, method, monkeypatch
):
    def solved(value):
        length = [2 * np.pi] * np.ndim(u0)
        return solve(
            u0, equation, 0.1, 0.02, parameters={"a": value}, method=method, length=length
        ).u

    solved(0.701)
    with monkeypatch.context() as patch:
        patch.setattr(engines, "NativeEngine", None)
        found = solved(0.7)
    monkeypatch.setattr(inputs, "names_of", lambda *_: ())
    recognition._KEPT.clear()
    assert relative(found, solved(0.7)) < 1e-11
    recognition._KEPT.clear()


@pytest.mark.parametrize(
    "equation", ["u_t = -(u - 1)^p", "u_tt = p*u_xx", "p*u_t = -u^2", "u_t = heaviside(x - p)*u"]
)
def test_a_parameter_that_shapes_the_step_is_no_input(equation):
    u0 = {"u": U0, "u_t": 0} if "u_tt" in equation else U0
    swept = solve(u0, equation, 0.1, 0.05, sweep={"p": [2, 3]}, periodic=True).u[1]
    assert (
        relative(swept, solve(u0, equation.replace("p", "3"), 0.1, 0.05, periodic=True).u) < 1e-14
    )


def test_each_member_has_its_own_steps_and_the_numbers_it_has_alone():
    call = {"t_final": 2, "tolerance": 1e-6, "observe": {"peak": "max(abs(u)^2)"}, "snapshots": 3}
    found = solve(U0, CAVITY, sweep=SWEEP | {"f": [1, 1, 2, 9]}, **call)
    alone = [
        solve(U0, CAVITY, parameters={"d": d, "f": f}, **call)
        for d, f in zip(*found.sweep.values(), strict=True)
    ]
    assert np.array_equal(found.u, [x.u for x in alone]) and len({x.steps for x in alone}) > 1
    assert np.array_equal(found.observed["peak"], [x.observed["peak"] for x in alone])
    assert found.error_estimate == max(x.error_estimate for x in alone) and not found.failed.any()
    assert found.grid_error == pytest.approx(max(x.grid_error for x in alone), rel=0.5)


def test_arrays_and_fields_and_named_coefficients_can_differ_by_member():
    media, fields = np.outer([1, 2], np.cos(points(32))), np.array([U0, 2 * U0])
    found = solve(fields, "u_t = V*u", 1, 0.01, sweep={"V": media})
    assert relative(found.u[:, -1], fields * np.exp(media)) < 1e-7
    found = solve(U0, "kdv", 1, 0.1, sweep={"dispersion": [1, 2]})
    assert np.array_equal(found.u[1], solve(U0, "kdv", 1, 0.1, dispersion=2).u)


def test_members_that_choose_their_grids_come_on_the_finest():
    call = {"length": 60, "origin": -30, "tolerance": 1e-6, "sweep": {"a": [0.7, 3]}}
    found = solve("a*sech(a*x)", "i*u_t + u_xx/2 + abs(u)^2*u = 0", 0.2, **call)
    for a, u in zip(found.sweep["a"], found.u[:, -1], strict=True):
        assert relative(u, a / np.cosh(a * found.x) * np.exp(0.1j * a * a)) < 1e-6


@pytest.mark.parametrize("accuracy", [{"dt": 1e-3}, {"tolerance": 1e-6}])
def test_a_member_that_blows_up_does_not_end_the_others(accuracy, tmp_path):
    call = {
        "sweep": {"a": [3, 0.5]},
        "snapshots": 6,
        "observe": {"m": "mean(u)"},
        "observe_times": 11,
    }
    with pytest.warns(AccuracyWarning, match="1 of 2 members failed.* member 0, .* t = 0.33"):
        found = solve(np.ones(8), "u_t = a*u^2", output=tmp_path / "a.nc", **call, **accuracy)
    exact = 1 / (1 - np.outer([3, 0.5], found.observed_t))
    exact[0, 4:] = np.nan
    np.testing.assert_allclose(found.observed["m"], exact, 1e-5)
    np.testing.assert_allclose(found.u[..., 0], exact[:, ::2], 1e-5)
    assert found.failed.tolist() == [True, False] and "1 of 2 members failed" in found.summary()
    found.plot(tmp_path / "a.png")


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_a_sweep_is_stored_and_drawn(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    found = solve(U0, CAVITY, 1, 0.1, sweep=SWEEP, observe={"p": "max(abs(u))"}, output=path)
    again = load(path)
    assert np.array_equal(again.u, found.u) and again.failed.tolist() == [False] * 4
    assert {name: x.tolist() for name, x in again.sweep.items()} == SWEEP and list(
        again.fields
    ) == ["u"]
    for dataset in (found.to_xarray(), *[xarray.load_dataset(path) for _ in range(suffix == "nc")]):
        assert dataset["observed_p"].coords["f"].values.tolist() == SWEEP["f"]
    again.plot(tmp_path / "a.png")
    assert matplotlib.image.imread(tmp_path / "a.png").std() > 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep": {"d": [1, 2], "f": [1, 2, 3]}}, "sweep of d has 2, the sweep of f has 3"),
        ({"u0": np.array([U0] * 3)}, "u0 has 3"),
        ({"members": 5}, "members has 5"),
        ({"sweep": SWEEP | {"g": SWEEP["f"]}}, "no formula holds the swept parameter g"),
        ({"sweep": {"d": 1, "f": 1}}, "must be a list of finite numbers"),
        ({"parameters": {"d": 1}}, "d is both swept and given"),
        ({"sweep": None, "parameters": {"d": 1, "f": 1}, "members": 3}, "members needs noise"),
    ],
)
def test_a_wrong_sweep_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"u0": U0, "equation": CAVITY, "dt": 0.1, "sweep": SWEEP} | changes)


def test_the_command_takes_sweeps_noise_and_events(tmp_path):
    flags = ["--equation=u_t = a*u_xx + b*eta", "--initial=cos(x)", "--num_points=8", "--dt=0.5"]
    flags += ["--sweep=a=1:2:3,b=0:1", "--members=3", "--noise=eta=real", "--seed=4"]
    flags += ["--events=u = 2*u @ 0.5,1", "--output=a.nc"]
    status, _, err = finish(command("solve", *flags, cwd=tmp_path))
    assert status == 0, err
    found = load(tmp_path / "a.nc")
    call = {"num_points": 8, "noise": {"eta": "real"}, "seed": 4, "events": [([0.5, 1], "u = 2*u")]}
    expected = solve("cos(x)", "u_t = a*u_xx + b*eta", 1, 0.5, sweep=found.sweep, **call)
    assert np.array_equal(found.u, expected.u) and found.sweep["a"].tolist() == [1, 1.5, 2]
    assert 0 < found.sweep["b"].min() < found.sweep["b"].max() < 1
