"""`solve` against exact solutions, symmetries and invariants."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hinlri_tf import AccuracyWarning, SolverError, initial_field, solve
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.model import store
from tests.helpers import points, relative

N = 64
X = points(N)


def rough(equation, seed=0, n=N):
    return initial_field("rough", equation, n, seed=seed)


# These tests are of time stepping, on grids that are too small for their rough fields.
pytestmark = pytest.mark.filterwarnings("ignore:the grid of")


def final(u0, equation, t_final=0.5, dt=2**-4, **keywords):
    return solve(u0, equation, t_final, dt, **keywords).u[..., -1, :]


def test_shapes_and_times():
    u0 = rough("kdv")
    one = solve(u0, "kdv", 0.7, 0.03, snapshots=4, length=3.0)
    assert one.u.shape == (4, N) and one.t[0] == 0 and one.t[-1] == 0.7
    assert one.steps == 24 and one.dt == pytest.approx(0.7 / 24) and one.error_estimate is None
    np.testing.assert_array_equal(one.u[0], u0)
    np.testing.assert_allclose(one.x, points(N, 3.0))
    both = solve([u0, -u0], "kdv", 0.7, 0.03, snapshots=4, length=3.0, method="midpoint")
    assert both.u.shape == (2, 4, N) and both.mass_drift.shape == (2, 4)


def test_snapshots_lie_on_the_same_trajectory():
    u0 = rough("kdv")
    listed = solve(u0, "kdv", -1.0, 2**-4, snapshots=[-0.25, -0.5])
    np.testing.assert_array_equal(listed.t, [0, -0.25, -0.5, -1])
    assert relative(listed.u[2], final(u0, "kdv", -0.5)) < 1e-14


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda u: u[:, None],
        lambda u: u.astype("f4"),
        lambda u: u.astype(int),
        lambda u: u + 0j,
    ],
)
def test_forms_of_one_field(form):
    u0 = np.round(2 * np.sin(X))
    np.testing.assert_array_equal(final(form(u0), "kdv", 0.1), final(u0, "kdv", 0.1))


@pytest.mark.parametrize("n", [4, 5, 7, 30])
def test_plane_wave_on_any_grid(n):
    x = points(n)
    u = final(0.5 * np.exp(1j * x), "cnls", 0.02, 0.01)
    assert relative(u, 0.5 * np.exp(1j * (x - 1.25 * 0.02))) < 1e-7


@pytest.mark.parametrize("equation", EQUATIONS)
def test_linear_flow_is_exact(equation):
    u0, k = np.random.default_rng(0).standard_normal(N) + 1, np.fft.fftfreq(N, 5 / (2 * np.pi * N))
    omega = 0.3 * k**3 if equation == "kdv" else -0.3 * k**2
    exact = np.fft.ifft(np.fft.fft(u0) * np.exp(-0.7j * omega))
    u = final(u0, equation, 0.7, length=5, dispersion=-0.3, nonlinearity=0)
    assert relative(u, exact.real if equation == "kdv" else exact) < 1e-11


def test_nyquist_mode_flows_linearly_and_apart():
    u0, kmax = rough("qnls"), 0.1 * (-1.0) ** np.arange(N)
    assert (
        relative(final(u0 + kmax, "qnls") - final(u0, "qnls"), kmax * np.exp(-0.5j * 32**2)) < 1e-12
    )


@pytest.mark.parametrize(
    ("equation", "exact"),
    [("kdv", 0.5), ("cnls", 0.5 * np.exp(-0.125j)), ("qnls", 0.5 / (1 - 0.25j))],
)
def test_trivial_problems_are_exact(equation, exact):
    np.testing.assert_allclose(final(np.full(7, 0.5), equation), exact, rtol=1e-14)
    assert not final(np.zeros(8), equation).any()
    np.testing.assert_array_equal(final(rough(equation), equation, t_final=0), rough(equation))


@settings(max_examples=15)
@given(st.sampled_from(list(EQUATIONS)), st.integers(0, 99), st.floats(0, 6))
def test_translation_and_phase(equation, seed, amount):
    def move(u):
        moved = np.fft.ifft(np.fft.fft(u) * np.exp(1j * amount * np.fft.fftfreq(N, 1 / N)))
        return {"kdv": moved.real, "qnls": moved, "cnls": moved * np.exp(2j * amount)}[equation]

    u0 = rough(equation, seed)
    assert relative(final(move(u0), equation), move(final(u0, equation))) < 1e-12


@settings(max_examples=15)
@given(st.sampled_from(list(EQUATIONS)), st.integers(0, 99))
def test_reflection(equation, seed):
    u0, back = rough(equation, seed), -np.arange(N)
    mirrored = final(u0[back], equation, -0.5 if equation == "kdv" else 0.5)
    assert relative(mirrored, final(u0, equation)[back]) < 1e-12


signed = st.tuples(st.sampled_from([-1, 1]), st.floats(0.3, 2)).map(np.prod)


@settings(max_examples=25)
@given(st.sampled_from(list(EQUATIONS)), st.floats(4, 20), signed, signed, signed)
def test_solution_satisfies_its_equation(equation, length, a, b, t):
    """A centred difference in time against the PDE as written, with a mean and either sign."""
    u0 = 0.2 + 0.1 * np.cos(X) + 0.05 * (np.sin(2 * X) if equation == "kdv" else np.exp(2j * X))
    t, h = t / 10, t / 1e5
    keywords = {"length": length, "dispersion": a, "nonlinearity": b, "method": "midpoint"}
    before, u, after = solve(u0, equation, t + h, 1e-3, snapshots=[t - h, t], **keywords).u[1:]
    k = 2j * np.pi * np.fft.fftfreq(N, length / N)
    d1, d2, d3 = (np.fft.ifft(k**order * np.fft.fft(u)) for order in (1, 2, 3))
    slope = {
        "kdv": -a * d3 - b * u * d1,
        "cnls": 1j * (a * d2 + b * abs(u) ** 2 * u),
        "qnls": 1j * (a * d2 + b * u * u),
    }
    assert relative((after - before) / (2 * h), slope[equation]) < 1e-5


def test_kdv_mean_is_a_galilean_shift():
    u0, speed = rough("kdv"), 5 * (X[1] / 0.5)
    assert relative(final(u0 + speed, "kdv") - speed, np.roll(final(u0, "kdv"), 5)) < 1e-12


@pytest.mark.parametrize("equation", ["kdv", "cnls"])
def test_conserve(equation):
    u0 = rough(equation) + 0.1
    free, held = (
        solve(u0, equation, 4.0, 2**-6, method="midpoint", conserve=c, snapshots=5)
        for c in (False, True)
    )
    assert free.hamiltonian_drift.max() > 1e-6
    assert held.hamiltonian_drift.max() < 1e-13 and held.mass_drift.max() < 1e-13
    assert relative(held.u[-1], free.u[-1]) < 1e-2
    # The Hamiltonian once more, from its definition on a finer grid.
    c = np.fft.fft(held.u[[0, -1]])
    c = np.concatenate([c[:, : N // 2], np.zeros((2, N)), c[:, N // 2 :]], axis=1) * 2
    u, ux = np.fft.ifft(c), np.fft.ifft(1j * np.fft.fftfreq(2 * N, 0.5 / N) * c)
    density = ux**2 / 12 - u**3 / 6 if equation == "kdv" else abs(ux) ** 2 + abs(u) ** 4 / 2
    assert density.mean(axis=1)[1] == pytest.approx(density.mean(axis=1)[0], rel=1e-12)


def test_conserve_leaves_a_single_mode_alone():
    u = final(np.exp(3j * X), "cnls", dt=2**-8, method="midpoint", conserve=True)
    assert relative(u, np.exp(3j * X - 5j)) < 1e-5


def test_implicit_keeps_mass_and_reports_failure():
    assert solve(rough("kdv"), "kdv", 2.0, 2**-5, method="implicit").mass_drift.max() < 1e-13
    with pytest.raises(SolverError, match="did not converge"):
        final(200 * rough("kdv"), "kdv", method="implicit")


@pytest.mark.parametrize(
    "keywords", [{"dt": 2**-8}, {"dt": 0.0037, "method": "strang"}, {"tolerance": 1e-4}]
)
@pytest.mark.parametrize("ripple", [0, 1e-7])
def test_blow_up_is_reported_with_its_time(keywords, ripple):
    with pytest.raises(SolverError, match=r"bl[eo]ws? up") as caught:
        solve(-1j + ripple * np.cos(X), "qnls", 2.0, **keywords)
    assert caught.value.time == pytest.approx(1, abs=0.02) and caught.value.field is None


def test_blow_up_names_the_field():
    with pytest.raises(SolverError, match="field 1") as caught:
        solve([rough("qnls"), np.full(N, 1j)], "qnls", -2.0, 2**-8, method="midpoint")
    assert caught.value.field == 1 and caught.value.time == pytest.approx(-1, abs=0.02)


def test_one_off_is_accepted():
    np.testing.assert_array_equal(
        final(rough("kdv"), "kdv", one_off=True), final(rough("kdv"), "kdv")
    )


def test_times_that_differ_by_round_off_are_one():
    for times in (
        np.arange(0, 0.31, 0.1),
        [0.1, 0.1 + 1e-16, 0.2, 0.3 - 1e-16],
        np.float32([0.1, 0.2, 0.3]),
    ):
        t = solve(np.sin(X), "kdv", 0.3, 0.05, snapshots=times).t
        assert t == pytest.approx([0, 0.1, 0.2, 0.3]) and t[-1] == 0.3


def test_a_stray_imaginary_part_is_dropped_with_a_notice():
    with pytest.warns(UserWarning, match="real part"):
        np.testing.assert_array_equal(final(np.sin(X) + 1e-7j, "kdv"), final(np.sin(X), "kdv"))


@pytest.mark.parametrize("equation", ["kdv", "cnls"])
def test_many_snapshots_are_the_states_of_shorter_runs(equation):
    u0 = np.stack([rough(equation, seed) + 0.2 + 0.01 * (-1) ** np.arange(N) for seed in (0, 1)])
    many = solve(u0, equation, -0.5, 2**-8, snapshots=65, method="midpoint").u
    for index in (1, 37, 64):
        assert (
            relative(many[:, index], final(u0, equation, -index / 128, 2**-8, method="midpoint"))
            < 1e-13
        )


def test_a_solve_reports_a_blow_up_and_no_overflow():
    with warnings.catch_warnings(action="error"), pytest.raises(SolverError, match="field 1"):
        solve([rough("qnls"), 1e40 * rough("qnls")], "qnls", dt=2**-4)


@pytest.mark.parametrize(
    ("u0", "keywords", "message"),
    [
        (np.sin(np.linspace(0, 2 * np.pi, N)), {}, "endpoint=False"),
        (np.sin(X), {"dispersion": 1e-4, "t_final": 1.5, "dt": 1e-3}, "finer grid"),
        (30 * np.exp(-((X - 3) ** 2) / 0.01), {"t_final": 1e-3}, "finer grid"),
        (4 * np.sin(X), {"t_final": 0.2, "dt": 0.2}, "too long"),
    ],
)
@pytest.mark.filterwarnings("always")
def test_warnings_name_the_remedy(u0, keywords, message):
    with pytest.warns(AccuracyWarning) as caught:
        final(u0, "kdv", method="midpoint", **keywords)
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation": "heat"}, "equation must be one of"),
        ({"u0": [1, 2, np.nan, 4]}, r"u0\[2\]"),
        ({"u0": np.exp(1j * X)}, "real field"),
        ({"u0": [[1, 2, 3, 4], [1, 2]]}, "ragged"),
        ({"u0": [1, 2, 3]}, "from 4"),
        ({"u0": "field.csv"}, "read_field"),
        ({"u0": np.broadcast_to(0.0, 2**30)}, "16777216"),
        ({"u0": np.broadcast_to(0.0, (2**20, 2**10))}, "split the batch"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": -0.1}, "t_final negative"),
        ({"dt": 1e-300}, "limit"),
        ({"dt": "0.1"}, "dt must be a real number"),
        ({"tolerance": 1e-3}, "not both"),
        ({"dt": None, "tolerance": 0}, "tolerance"),
        ({"t_final": np.inf}, "t_final"),
        ({"length": -1}, "length"),
        ({"length": 1e-200}, "units"),
        ({"dispersion": 0}, "dispersion"),
        ({"snapshots": 1}, "snapshots"),
        ({"snapshots": [0.5, 0.2]}, "in order"),
        ({"u0": np.ones(2**12), "snapshots": 10**5}, "fewer snapshots"),
        ({"method": "strang"}, "does not exist for this equation; use one of hinlri"),
        ({"method": "midpoint", "model": "runs/kdv"}, "model is only used"),
        ({"model": "no/such/run"}, "no model at"),
        ({"model": store.shipped(EQUATIONS["qnls"])}, "trained for qnls"),
        ({"workers": 0}, "workers"),
        ({"num_points": "auto"}, "needs tolerance"),
        ({"num_points": 2}, "num_points"),
        ({"equation": "qnls", "conserve": True}, "no invariants"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"u0": np.sin(X), "equation": "kdv", "dt": 0.1, **changes})
