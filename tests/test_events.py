"""Events: amplifiers, filters and kicks between the stretches of a run."""

import numpy as np
import pytest

from hinlri_tf import SolverError, solve
from tests.helpers import points, relative

X = points(32)
FIBRE = "i*u_t + u_xx/2 + abs(u)^2*u = -0.2*i*u"


@pytest.mark.parametrize("accuracy", [{"dt": 0.004}, {"tolerance": 1e-7}])
def test_a_link_is_its_spans_in_turn(accuracy):
    def passband(k):
        return np.exp(-((k / 6) ** 2))

    u, expected, times = 1 + 0.3 * np.cos(X), [], 0.3 * np.arange(1, 11)
    for _ in times:
        end = solve(u, FIBRE, 0.3, tolerance=1e-9, method="lawson4").u[-1]
        expected.append(
            u := 1.06 * np.fft.ifft(passband(np.fft.fftfreq(32, 1 / 32)) * np.fft.fft(end))
        )
    call = {"operators": {"F": passband}, "parameters": {"G": 1.06**2}, "snapshots": 6}
    found = solve(
        1 + 0.3 * np.cos(X), FIBRE, 3, events=[(times, "u = sqrt(G)*F(u)")], **call, **accuracy
    )
    assert max(map(relative, found.u[1:], expected[1::2])) < (found.error_estimate or 1e-7) <= 1e-7


def test_events_read_the_fields_before_them_and_act_in_order():
    events = [([0, 1], ["u = v", "v = u + t"]), (1, "u = 3*u")]
    found = solve(
        {"u": "1", "v": "2"}, ["u_t = 0", "v_t = 0"], 2, 1, num_points=4, snapshots=3, events=events
    )
    np.testing.assert_allclose([found.u[:, 0], found.fields["v"][:, 0]], [[2, 3, 3], [1, 3, 3]])


def test_a_kick_makes_a_real_field_complex_and_the_grid_follows_it():
    found = solve("1", "u_t = 0.01*u_xx", 1, events=[(1, "u = u*exp(9*i*cos(x))")], tolerance=1e-8)
    assert relative(found.u[-1], np.exp(9j * np.cos(found.x))) < 1e-8


@pytest.mark.parametrize("num_points", ["auto", 4096])
def test_a_kick_far_beyond_the_modes_in_use_is_kept(num_points):
    kick, nls = [(0.5, "u = u*exp(300*i*x)")], "i*u_t + 1e-4*u_xx + abs(u)^2*u = 0"
    found = solve("1", nls, 1, events=kick, snapshots=5, num_points=num_points, tolerance=1e-9)
    phases = found.t[:, None] + (found.t >= 0.5)[:, None] * (
        300 * found.x - 9 * (found.t[:, None] - 0.5)
    )
    assert relative(found.u, np.exp(1j * phases)) < 1e-9


def test_a_named_equation_and_a_batch_take_events_backwards_too():
    u0 = np.array([np.cos(X), np.sin(X) / 2])
    there = solve(u0, "kdv", 1, events=[(0.4, "u = u/2")], tolerance=1e-9)
    back = solve(there, "kdv", 0, events=[(0.4, "u = 2*u")], tolerance=1e-9)
    assert relative(back.u[:, -1], u0) < 1e-7 and there.mass_drift is None


def test_a_velocity_is_kicked_between_observations():
    call = {"num_points": 8, "observe": {"a": "at(u, 0)"}, "observe_times": 8, "tolerance": 1e-9}
    found = solve({"u": "0", "u_t": "0"}, "u_tt = u_xx", 2, events=[(0.5, "u_t = cos(x)")], **call)
    exact = np.sin((found.observed_t - 0.5).clip(0))
    np.testing.assert_allclose(found.observed["a"], exact, atol=1e-9)


@pytest.mark.parametrize(("kind", "power"), [("complex", 15 / 3), ("real", 15 / 3), ("uniform", 1)])
def test_noise_in_an_event_is_white_in_x_and_new_each_time(kind, power):
    call = {"num_points": 15, "length": 3, "noise": {"eta": kind}, "members": 200}
    found = solve("0", "u_t = 0", 2, 2, events=[([1, 2], "u = u + eta")], **call)
    powers = np.mean(np.abs(found.u[:, -1]) ** 2, 1)
    assert abs(powers.mean() - 2 * power) < 4 * powers.std() / np.sqrt(200)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([([0.5, 1.5], "u = 2*u")], r"u = 2\*u at t = 1.5 lies outside the run"),
        ([(0.5, "2*u = u")], "left side of an event must be a field"),
        ([(0.5, "u = u_t")], "does not hold this time derivative"),
        ([(0.5, "u = G*u")], "unknown name 'G'"),
        ([("soon", "u = u")], "times must be a number"),
        ((0.5, "u = u"), "list of pairs"),
    ],
)
def test_a_wrong_event_is_refused(events, message):
    with pytest.raises(ValueError, match=message):
        solve(np.cos(X), FIBRE, 1, 0.1, events=events)


def test_an_event_with_no_value_is_named():
    with pytest.raises(SolverError, match=r"u = 1/u gives no finite value at t = 0\.5"):
        solve(0 * X, FIBRE, 1, 0.1, events=[(0.5, "u = 1/u")])
