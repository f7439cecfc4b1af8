"""The parts of a run, each alone: the controllers, the monitors, the loop and the integrator."""

import numpy as np
import pytest

from hinlri_tf.api.arguments import problem_in
from hinlri_tf.engines import SMALLEST_NORM, Loop, Progress, StepParameters
from hinlri_tf.engines.controllers import AdaptiveSteps, Attempt, FixedSteps
from hinlri_tf.engines.monitors import Monitors
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.running.integrator import Integrator
from hinlri_tf.running.plan import Plan, Schedule
from hinlri_tf.schemes import SCHEMES, Scheme
from tests.helpers import points, relative

NLS = EQUATIONS["cnls"]
GRID = NLS.grid(32)
YES, NO = np.array([[True]]), np.array([[False]])


def modes(sizes, grid=GRID):
    """A state with these amplitudes, by wavenumber."""
    return sum(size * (grid.k == k) for k, size in sizes.items())[None] + 0j


def start(state, **changes):
    numbers = Progress(state, **changes)[1:]
    return Progress(state, *(np.full((len(state), 1), float(x)) for x in numbers))


def verdict(error_over_tolerance, length=0.1, is_sound=YES, next_step=0.1):
    controller = AdaptiveSteps(NLS, GRID, SCHEMES["lawson4"], StepParameters(1, 1, tolerance=1e-3))
    attempt = Attempt(None, np.full((1, 1), length), error=modes({3: 1e-3 * error_over_tolerance}))
    return controller.verdict(start(modes({0: 1}), next_step=next_step), attempt, is_sound, 1.0)


@pytest.mark.parametrize(
    ("error", "accepted", "factor"),
    [(32, False, 0.45), (1 / 32, True, 1.8), (1e9, False, 0.2), (0, True, 3)],
)
def test_the_next_step_follows_the_fifth_root_of_the_error_within_limits(error, accepted, factor):
    found = verdict(error)
    assert found.accepted.item() == accepted and not found.failed.item()
    assert found.progress.next_step.item() == pytest.approx(0.1 * factor)


def test_a_step_cut_short_by_an_output_time_does_not_shorten_the_next():
    found = verdict(0.9, length=0.001).progress
    assert found.next_step.item() == 0.1 and found.shortest_step.item() == 1
    assert verdict(0.9).progress.shortest_step.item() == 0.1


def test_a_step_that_blows_up_is_tried_again_only_if_steps_vary():
    again, last = (verdict(0, x, NO, x) for x in (0.1, 2e-13))
    assert not again.accepted.item() and not again.failed.item() and last.failed.item()
    fixed = FixedSteps(None).verdict(start(modes({0: 1})), None, NO, 1.0)
    assert fixed.failed.item() and not fixed.accepted.item()


def test_the_tail_is_the_outermost_modes_part_of_the_mass():
    found = Monitors(NLS, GRID).measure(modes({1: 3, 12: 2, -14: 1}), peak_mass=0.0)
    assert found.mass.item() == 14 and found.tail.item() == pytest.approx(1 / 14)


def test_a_field_that_has_faded_is_measured_against_its_peak():
    found = Monitors(NLS, GRID).measure(modes({14: 1e-9}), peak_mass=1.0)
    assert found.tail.item() == pytest.approx((1e-9 / SMALLEST_NORM) ** 2)


def test_each_field_has_a_tail_of_its_own():
    u0 = {"u": "1e6*cos(x)", "v": "cos(x) + cos(14*x)"}
    problem = problem_in({"u0": u0, "equation": ["u_t = u_x", "v_t = u*v_x"], "num_points": 32})
    monitors = Monitors(problem.equation, problem.grid)
    measures = monitors.measure(problem.state, 0.0)
    assert measures.tail.item() < 1e-11
    assert monitors.largest_tail(measures).item() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("equation", "mass", "is_sound"),
    [("cnls", 2, True), ("cnls", 4, False), ("u_t = u + 1", 1e9, True), ("u_t = u", np.nan, False)],
)
def test_growth_is_a_blow_up_only_if_the_equation_cannot_give_it(equation, mass, is_sound):
    problem = problem_in({"u0": "cos(x)", "equation": equation, "num_points": 16})
    assert Monitors(problem.equation, problem.grid).is_sound(np.float64(mass), 1, 1) == is_sound


def made_up(step, **how):
    return Loop(NLS, GRID, Scheme("made up", lambda *_: step, 1), **how)


def test_a_member_that_fails_keeps_its_last_state_while_the_others_go_on():
    loop = made_up(lambda c: c * np.array([[1j], [1.2]]))  # The mass triples in the fourth step.
    end = loop(start(np.vstack([modes({1: 1})] * 2)), StepParameters(1.0, 1.0), 9.0)
    assert end.clock.ravel().tolist() == [9, 3] and end.failed.ravel().tolist() == [0, 1]
    np.testing.assert_allclose(end.state[:, 1], [1j, 1.2**3])


@pytest.mark.parametrize(("is_narrow", "last_mode"), [(True, 12), (False, 13)])
def test_only_a_narrow_grid_takes_back_the_step_that_passes_its_tail(is_narrow, last_mode):
    loop = made_up(lambda c: np.roll(c, 1, -1), is_narrow=is_narrow)
    end = loop(start(modes({10: 1})), StepParameters(1.0, 1.0, tail_limit=0.5), 9.0)
    assert end.under_resolved.item() == 1 and np.array_equal(end.state, modes({last_mode: 1}))


def test_the_loop_pauses_at_its_budget():
    end = made_up(lambda c: c)(start(modes({1: 1})), StepParameters(1.0, 1.0, budget=4), 9.0)
    assert end.clock.item() == end.steps.item() == 4


def outputs_of(plan, c, grid, capacity=2**17):
    integrator, found = Integrator(NLS, grid, plan, c), []
    while integrator.position.output < len(plan.schedule.times) - 1:
        assert not integrator.has_failed
        piece = integrator.advance(len(plan.schedule.times) - 1, capacity=capacity)
        found += [integrator.restored(c, piece.grid, grid) for c in piece.states]
    return integrator, np.array(found)


@pytest.mark.parametrize("local", [0.0, 1e-11])
def test_uneven_times_are_met_exactly_wherever_the_pieces_end(local):
    times, c = np.array([0, 0.1, 0.2, 0.3, 0.55, 1]), modes({2: 0.5})
    plan = Plan(SCHEMES["lawson5"], Schedule.of(times, 0.02), (GRID,), step_tolerance=local)
    whole, in_pieces = (outputs_of(plan, c, GRID, capacity)[1] for capacity in (2**17, 0))
    assert np.array_equal(whole, in_pieces)
    assert relative(whole, c * np.exp(-4.25j * times[1:, None, None])) < 1e-9  # A plane wave.


def test_a_run_moves_to_a_wider_grid_when_its_spectrum_spreads():
    whole = NLS.grid(256)
    c = whole.to_spectral(4 * np.cos(points(256)) + 0j)[None]
    schedule, scheme = Schedule.of(np.array([0, 0.5]), 1e-3), SCHEMES["lawson4"]
    widening = Plan(scheme, schedule, (whole.with_points((16,)), whole), tail_limits=(1e-9,))
    integrator, found = outputs_of(widening, c, whole)
    assert integrator.grid is whole and integrator.progress.steps == 500
    assert relative(found, outputs_of(Plan(scheme, schedule, (whole,)), c, whole)[1]) < 1e-8
