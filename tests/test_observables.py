"""Numbers that are recorded during a run, and the pictures of a solution."""

import math
import tracemalloc

import numpy as np
import pytest
import xarray

from hinlri_tf import AccuracyWarning, load, solve
from hinlri_tf.ensembles import folder
from hinlri_tf.running import integrator, journal
from tests.helpers import command, finish, points, relative, waves

TRAP = "i*u_t + laplacian(u)/2 = x^2/2*u + 10*abs(u)^2*u"
CENTRE = {"centre": "integral(x*abs(u)^2)/integral(abs(u)^2)"}
LINE = {"length": 20, "origin": -10}


@pytest.mark.parametrize("more", [{}, {"num_points": 256, "method": "lawson5"}, {"t_final": -3}])
def test_kohns_oscillation_is_within_its_error(more):
    call = {
        "t_final": 3,
        "tolerance": 1e-6,
        "observe_times": 301,
        "length": 30,
        "origin": -15,
    } | more
    found = solve("exp(-(x - 1)^2/2)", TRAP, observe=CENTRE, **call)
    assert found.observed_t.size == 301 and found.t.size == 2
    error = np.abs(found.observed["centre"] - np.cos(found.observed_t)).max()
    assert error < found.observed_error["centre"] < 1e-5


def test_the_error_of_a_peak_includes_that_of_the_points():
    call = {"length": 60, "origin": -30, "num_points": 256, "tolerance": 1e-7}
    found = solve("sech(x)", "mkdv", 2, observe={"peak": "max(u)"}, observe_times=201, **call)
    assert 1e-3 < np.abs(found.observed["peak"] - 1).max() < found.observed_error["peak"] < 0.03


@pytest.mark.parametrize("count", [5, 65])
@pytest.mark.parametrize(
    ("equation", "names"),
    [("kdv", "u"), ("cnls", "u"), ("u_tt = (2 + sin(x))*u_xx - n*u; n = 1 + u^2", "u u_t")],
)
@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_they_are_those_of_the_snapshots(equation, names, count):
    x, equation = points(32), equation.split("; ") if ";" in equation else equation
    u0 = dict.fromkeys(names.split(), np.array([0.5 + np.cos(x), np.sin(2 * x)]))
    observe = {"low": "min(real(u)) + t", "flux": "mean(u_x*sin(x))", "mass": "integral(abs(u)^2)"}
    found = solve(u0, equation, 1.5, 1 / 128, t_start=1, snapshots=count, observe=observe)
    assert relative(found.observed["low"], found.u.real.min(-1) + found.t) < 1e-13
    assert relative(found.observed["flux"], -np.mean(found.u * np.cos(x), -1)) < 1e-12
    assert relative(found.observed["mass"], 2 * np.pi * np.mean(abs(found.u) ** 2, -1)) < 1e-13
    assert np.iscomplexobj(found.observed["flux"]) == (equation == "cnls")
    assert not found.observed_error and np.isrealobj(found.observed["mass"])


def test_listed_times_in_three_dimensions_with_and_without_steps():
    call = {"length": (2 * np.pi,) * 3, "observe": {"a": "integral(u^2)"}, "periodic": True}
    found = solve("sin(z)", "u_t = laplacian(u)", observe_times=[0.25, 0.6], **call)
    assert relative(found.observed["a"], 4 * np.pi**3 * np.exp([-0.5, -1.2])) < 1e-12
    still = solve("2 + 0*x", "kdv", observe={"a": "mean(u)*t"}, observe_times=3)
    assert still.steps == 0 and still.observed["a"].tolist() == [0, 1, 2]


def test_the_fields_at_their_times_are_not_kept():
    call = {"num_points": 4096, "observe": CENTRE, "observe_times": 1001, "method": "strang"}
    tracemalloc.start()
    solve("exp(-x^2)", TRAP, 1, 1e-3, padding=1, **LINE, **call)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1001 * 4096 * 16 / 2


@pytest.mark.parametrize("how", [{"dt": 0.01}, {"tolerance": 1e-5}])
def test_they_are_stored_and_outlast_an_interruption(how, tmp_path, monkeypatch):
    call = {"u0": "exp(-(x - 1)^2)", "equation": TRAP, "num_points": 96, "snapshots": 5, **LINE}
    call |= {"observe": CENTRE | {"z": "integral(u)"}, "observe_times": 21, **how}
    whole, keep, kept = solve(**call), journal.Journal.keep, []

    def interrupted(*arguments):
        keep(*arguments)
        kept.append(arguments)
        if len(kept) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(integrator, "_PIECE", 1)
    monkeypatch.setattr(journal, "KEPT_EVERY", 0.0)
    monkeypatch.setattr(journal.Journal, "keep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(**call, output=tmp_path / "run.nc")
    solve(**call, output=tmp_path / "run.nc")
    whole.save(tmp_path / "run.npz")
    for stored in (load(tmp_path / "run.nc"), load(tmp_path / "run.npz")):
        assert stored.observed_error == whole.observed_error and list(stored.fields) == ["u"]
        np.testing.assert_equal(
            (stored.observed, stored.observed_t), (whole.observed, whole.observed_t)
        )
    assert xarray.load_dataset(tmp_path / "run.nc").observed_centre.dims == ("observed_t",)


@pytest.mark.filterwarnings("ignore:the grid of")
def test_an_ensemble_gives_their_means_and_standard_errors(tmp_path):
    ensemble = waves(observe={"power": "mean(abs(u)^2)", "mean": "mean(u)"}, observe_times=3)
    found = {
        k: x for k, (_, x) in folder.ensure(ensemble, 4, tmp_path, 3).content.variables.items()
    }
    assert found["observed_t"].tolist() == [0, 0.5, 1] and found["observed_mean_error"].min() > 0
    for suffix in ("", "_error"):
        assert relative(found[f"observed_power{suffix}"], found[f"power{suffix}"][::2]) < 1e-12


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"observe": {"a": "abs(u)"}}, "observable a: it must be one number"),
        ({"observe": {"a": "x*mean(u)"}}, "one number"),
        ({"observe": {"a": "max(u)"}}, "needs real values"),
        ({"observe": {"a": "mean(v)"}}, "unknown name 'v'"),
        ({"observe": {"a": "mean(u_t)"}}, "time derivative"),
        ({"observe": {"a": "mean(u"}}, "expected"),
        ({"observe": {"a": 3}}, "must be a formula"),
        ({"observe": {"a b": "mean(u)"}}, "cannot be the name"),
        ({"observe": "mean(u)"}, "must be a dict"),
        ({"observe_times": 5}, "needs observe"),
        ({"observe": {"a": "mean(u)"}, "observe_times": [0.5, 2]}, "observe_times must be"),
    ],
)
def test_a_malformed_one_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        solve("cos(x)", "cnls", dt=0.1, num_points=16, method="strang", **keywords)


def test_one_with_no_value_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="a has no value at t = 0:"):
        solve("0", "u_t = cos(x)", dt=0.5, num_points=8, observe={"a": "1/integral(u^2)"})


def titles(figure):
    return [axes.get_title().partition(",")[0] for axes in figure.axes if axes.get_title()]


def test_the_pages_and_the_film(tmp_path):
    found = solve(
        "exp(-x^2 + 2*i*x)", TRAP, 0.2, 0.01, num_points=96, observe=CENTRE, snapshots=3, **LINE
    )
    figure = found.plot(tmp_path / "page.pdf")
    assert {"Spectrum and time", "centre"} < set(titles(figure))
    k, sizes = figure.axes[titles(figure).index("Spectrum along x")].lines[0].get_data()
    assert k.min() < -14 and k[sizes.argmax()] == pytest.approx(2, abs=0.2)
    found.animate(tmp_path / "film.gif")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["film.gif", "page.pdf"]
    plane = solve(
        "exp(i*x)", "i*u_t = u_yy + abs(u)*u", dt=0.1, length=(2 * np.pi, 1), num_points=(8, 4)
    )
    assert "Phase at t = 1" in titles(plane.plot())
    with pytest.raises(ValueError, match=r"must end in \.gif"):
        found.animate(tmp_path / "film.mp4")


def test_the_command_records_them():
    flags = (
        "--equation=u_t = u_xx",
        "--initial=cos(x)",
        "--observe=top=max(u)",
        "--observe_times=0.5",
    )
    status, out, err = finish(command("solve", *flags))
    assert status == 0 and "top at t = 0.5: 0.606530" in out, err


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("integral(heaviside(0.5 - abs(x))*abs(u)^2)", np.sqrt(np.pi) * math.erf(0.5)),
        ("integral(exp(-1e4*x^2)*abs(u)^2)", np.sqrt(np.pi / 10001)),
        ("integral(abs(x)*abs(u)^2)", 1),
    ],
)
@pytest.mark.parametrize("how", [{}, {"dt": 0.1, "num_points": 100, "observe_times": 50}])
def test_a_weight_that_the_grid_does_not_resolve(text, exact, how):
    trap, box = "i*u_t + u_xx/2 = x^2/2*u", {"length": 20, "origin": -10}
    found = solve("exp(-x^2/2)", trap, 0.1, observe={"a": text}, **box, **how)
    assert found.observed["a"] == pytest.approx(exact, rel=1e-4)
    assert found.observed["a"][0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("length", [40, (40, 1)])
def test_the_error_of_a_width_covers_times_that_are_not_checked(length):
    # The width is just over 8 cells, so a ninth point is inside it only at the second of 101 times.
    half = 4.002 * 40 / 128
    call = {"length": length, "origin": -20, "num_points": 128 if length == 40 else (128, 4)}
    call |= {"observe": {"a": f"integral(heaviside(u - {math.exp(-(half**2))!r}))"}}
    found = solve("exp(-(x + 0.003)^2)", "u_t + 0.3*u_x = 0", observe_times=101, **call)
    assert 0.3 < np.abs(found.observed["a"] - 2 * half).max() < found.observed_error["a"] < 0.7


def test_a_window_in_two_dimensions():
    disc = {"a": "integral(heaviside(1 - x^2 - y^2)*abs(u)^2)"}
    box = {"length": (16, 16), "origin": -8, "tolerance": 1e-6}
    found = solve("exp(-(x^2 + y^2)/2)", "i*u_t + laplacian(u)/2 = 0", observe=disc, **box)
    error = np.abs(found.observed["a"] - np.pi * (1 - np.exp([-1, -0.5]))).max()
    assert error < 3 * found.observed_error["a"] < 1e-2


def test_pages_are_full_cropped_and_to_scale():
    call = {"length": 60, "origin": -30, "periodic": True}
    page = solve("sech(x)", "i*u_t + u_xx/2 + abs(u)^2*u = 0", 1, snapshots=9, **call).plot()
    assert len(titles(page)) == 6 and np.abs(page.axes[0].get_xlim()).max() < 8
    page = solve("sech(x)", "u_t + u*u_x = u_xx", 1, **call).plot()
    assert titles(page) == ["First and last field", "Spectrum along x", "Mean of |u|²"]
    call = {"length": (4, 8, 6), "num_points": 8, "periodic": True}
    page = solve("2 + cos(pi*x/2)", "u_t = laplacian(u)", **call).plot()
    cuts = [axes for axes in page.axes if axes.get_title().startswith("t = 1")]
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in cuts] == ["xy", "xz", "yz"]
    assert all(axes.get_aspect() == 1 for axes in cuts)
