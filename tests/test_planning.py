"""The planner's parts, each alone: the estimate, the policy on made-up methods, and the cost."""

import copy
import math

import numpy as np
import pytest

from hinlri_tf.api.arguments import problem_in
from hinlri_tf.planning import constants, estimate, history, policy
from hinlri_tf.planning.history import Choice, Method, Stop
from hinlri_tf.planning.marks import Marks
from hinlri_tf.running import cost
from hinlri_tf.schemes import SCHEMES


@pytest.mark.parametrize("trusted", [0.5, 1, 2, 3])
@pytest.mark.parametrize("extra", [0, 0.5, 2])
def test_the_margin_covers_errors_that_fall_at_the_trusted_order_or_faster(trusted, extra):
    ratio = estimate.step_ratio(trusted)
    distance = ratio ** (trusted + extra) - 1  # Of errors that are 1 and this much more.
    assert estimate.margin(ratio, trusted) * distance >= 1
    assert extra or estimate.margin(ratio, trusted) * distance < 1.5


def test_the_margin_covers_independent_errors_of_first_order():
    ratio, (fine, coarse) = estimate.step_ratio(3), np.random.default_rng(0).normal(size=(2, 4000))
    distance = np.linalg.norm(ratio * coarse - fine)
    assert np.linalg.norm(fine) < estimate.margin(ratio, 3) * distance


def test_modes_that_both_runs_miss_widen_the_margin_up_to_a_bound():
    margins = [estimate.margin(2.4, 1, unresolved) for unresolved in (0, 10, 1e3, 1e9)]
    assert margins[0] < margins[1] < margins[2] == margins[3]


def test_the_coarser_run_shares_no_factor_with_the_finer():
    for steps in range(2, 400):
        fewer = estimate.fewer_steps(steps, 1.34)
        assert math.gcd(steps, fewer) == 1 and 1 <= fewer <= steps / 1.34


def test_an_error_is_relative_to_its_own_time_unless_the_field_vanishes():
    errors = estimate.relative(np.full((3, 1), 1e-6), np.array([[2.0], [0.1], [0.0]]))
    np.testing.assert_allclose(errors[:, 0], [5e-7, 1e-5, 1e-6 / (2 * estimate.SMALLEST_NORM)])
    assert not estimate.relative(np.zeros((2, 1)), np.zeros((2, 1))).any()


def method(name, order, first=100.0, each=100.0, most=1e7, **more):
    return Method(name, order, False, first, most, lambda steps: each * steps, **more)


def play(methods, excess):
    """Lets the policy meet `excess(choice, share)`. Gives the choice that passed, and the work."""
    trials, spent, named = {}, 0.0, {m.name: m for m in methods}
    for _ in range(200):
        choice = policy.choose(methods, list(trials.items()))
        if choice is None:
            return None, spent
        stops = trials[choice] = trials.pop(choice, [])
        share, work = (*constants.PAUSES, 1)[len(stops)], named[choice.method].work(choice.steps)
        spent += work * (share - (stops[-1].share if stops else 0))
        stops.append(Stop(share, choice.steps, work, excess(choice, share)))
        if share == 1 and stops[-1].excess <= 1:
            return choice, spent
    raise AssertionError("the search does not end")


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("needed", [30, 150, 2e3, 1e5])
def test_a_search_costs_little_more_than_the_run_that_it_finds(order, needed):
    found, spent = play([method("a", order)], lambda c, share: share * (needed / c.steps) ** order)
    assert needed <= found.steps and spent < 100 * max(2 * needed, 100) + 1e-6


def test_a_wasteful_first_guess_is_given_up():
    found, spent = play([method("a", 4, 1e5)], lambda c, share: share * (300 / c.steps) ** 4)
    assert found.steps < 3e3 and spent < 100 * 1e4


@pytest.mark.parametrize("winner", "ab")
def test_the_cheaper_method_wins_wherever_it_is_listed(winner):
    def excess(choice, share):
        return share * ((2e3 if choice.method == winner else 1e5) / choice.steps) ** 2

    found, spent = play([method("a", 2), method("b", 2)], excess)
    assert found.method == winner and spent < 100 * 2e4


def test_errors_that_more_steps_do_not_lower_are_blamed_on_the_grid():
    def excess(choice, share):
        return share * (300 / choice.steps) ** 4 + (5 if choice.thrift == 0 else 0)

    found, _ = play([method("a", 4, thrifty=True)], excess)
    assert found.thrift == 1 and found.steps < 5e3


def test_runs_that_stay_unrelated_are_blamed_on_the_grid():
    def excess(choice, share):
        return math.inf if choice.thrift == 0 else share * (300 / choice.steps) ** 4

    found, _ = play([method("a", 4, thrifty=True)], excess)
    assert found.thrift == 1 and found.steps < 5e3


@pytest.mark.parametrize(("needed", "winner"), [(2e3, "a"), (1e6, "b")])
def test_another_method_is_recorded_only_for_a_long_run(needed, winner):
    def excess(choice, share):
        return share * ((needed if choice.method == "a" else 100) / choice.steps) ** 4

    assert play([method("a", 4), method("b", 4, setup=1e5)], excess)[0].method == winner


def test_no_more_steps_are_taken_than_end_the_resonances():
    def excess(choice, share):
        return share * (1e4 / choice.steps if choice.steps < 500 else 0.1)

    assert play([method("a", 2, resolving=500.0)], excess)[0].steps == 500


def test_round_off_that_grows_with_the_steps_ends_the_search():
    def excess(choice, share):
        return share * ((1e3 / choice.steps) ** 4 + 1 + choice.steps / 1e5)

    found, spent = play([method("a", 4, thrifty=True)], excess)
    assert found is None and spent < 100 * 3e5


def test_what_is_out_of_reach_is_given_up_before_its_work_is_done():
    found, spent = play([method("a", 2, most=1e5)], lambda c, share: share * (1e8 / c.steps) ** 2)
    assert found is None and spent < 100 * 1e3


def test_round_off_that_chaos_amplifies_ends_the_search():
    def excess(choice, share):
        return ((100 / choice.steps) ** 4 + 1e-10) * math.exp(min(100 * share, 40))

    found, spent = play([method("a", 4, thrifty=True)], excess)
    assert found is None and spent < 100 * 1e6


def test_no_trial_has_fewer_steps_than_the_formulas_demand():
    found, _ = play([method("a", 4, 1e5, least_steps=3e4)], lambda choice, share: 1e-9 * share)
    assert found.steps == 3e4


def test_the_policy_is_a_pure_function():
    methods = [method("a", 2), method("b", 4)]
    trials = [(Choice("a", 100.0), [Stop(1 / 64, 100.0, 1e4, 50.0)])]
    before = copy.deepcopy(trials)
    assert policy.choose(methods, trials) == policy.choose(methods, trials) != trials[0][0]
    assert trials == before


def failures(*cases):
    return [(Choice("a", n), [Stop(share, n, n, math.inf, grown)]) for n, share, grown in cases]


def test_a_blow_up_is_told_from_an_unstable_step():
    assert history.blows_up(failures((1e3, 0.5, 20), (3e3, 0.501, 150), (9e3, 0.501, 900)))
    assert not history.blows_up(failures((3e3, 0.501, 150), (9e3, 0.501, 900)))
    assert not history.blows_up(failures((1e3, 0.1, 20), (3e3, 0.3, 150), (9e3, 0.5, 900)))
    assert not history.blows_up(failures((1e3, 0.5, 1e6), (3e3, 0.5, 400), (9e3, 0.5, 900)))


def posed(equation, **more):
    return problem_in({"u0": "cos(x)", "equation": equation, "num_points": 256, **more})


@pytest.mark.parametrize("snapshots", [2, 7, 500, [0.013, 0.5, 0.51]])
def test_both_runs_land_on_every_saved_time_of_a_damped_equation(snapshots):
    problem = posed("u_t = u_xx - u^3", snapshots=snapshots)
    marks = Marks.for_even_steps(problem, 300, 1e6)
    fine, coarse = marks.schedule, marks.coarser(1.34)
    assert np.isin(problem.times, coarse.times).all()
    for schedule in (fine, coarse):
        np.testing.assert_allclose(schedule.counts * schedule.lengths, np.diff(schedule.times))
    assert fine.counts.sum() >= 1.34 * coarse.counts.sum()


def test_counted_work_follows_the_terms_that_a_step_evaluates(monkeypatch):
    problem, calls = posed("i*u_t + u_xx = abs(u)^4*u"), []
    equation, grid = problem.equation, problem.grid
    monkeypatch.setattr(equation, "nonlinear", lambda grid, c: calls.append(1) or c)
    each = []
    for name in ("lawson4", "krogstad"):
        calls.clear()
        SCHEMES[name].build(equation, grid, np.full((1, 1), 0.01))(problem.state)
        each.append(cost.of_step(equation, grid, SCHEMES[name]) / len(calls))
    assert each[0] == pytest.approx(each[1], rel=0.3)


def test_counted_work_grows_with_the_steps_the_points_and_the_degree():
    def work(power, points, steps):
        problem = posed(f"i*u_t + u_xx = abs(u)^{power}*u", num_points=points)
        return cost.of_run(problem.equation, problem.grid, SCHEMES["lawson4"], 1.0, steps)

    base = work(2, 4096, 1000)
    assert work(2, 4096, 2000) / base == pytest.approx(2, rel=0.01)
    assert work(2, 8192, 1000) / base == pytest.approx(2 * 14 / 13, rel=0.03)  # N log N
    assert work(4, 4096, 1000) / base == pytest.approx(1.5, rel=0.1)  # Three times the points.
