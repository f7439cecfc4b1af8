"""The quick form of every study and of the benchmark."""

import csv
import itertools

import keras
import numpy as np
import pytest

from hinlri_tf import solve, studies
from hinlri_tf.studies.base import Context, execute
from hinlri_tf.studies.benchmark import (
    choice,
    equal_time,
    formulas,
    ground_states,
    large_grids,
    long_runs,
    observables,
    peers,
    people,
    problems,
    scripts,
    step_cost,
    supercontinuum,
    typed,
    work_precision,
)
from hinlri_tf.studies.paper.surrogates import easy_paths
from hinlri_tf.studies.surrogates.deeponet import DeepONet
from hinlri_tf.studies.surrogates.fno import FNO
from hinlri_tf.studies.surrogates.pinn import PINN
from tests.helpers import relative
from tests.reference import make


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    return Context(tmp_path_factory.mktemp("results"), quick=True)


def cell(text):
    try:
        return float(text.partition(" ±")[0])
    except ValueError:
        return text


def rows(name, context, table=1):
    """The rows of a study's table, as it was written."""
    execute(name, context)
    with open(context.folder / f"{name}{'' if table == 1 else f'_{table}'}.csv") as file:
        return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


def column(found, values, *keys):
    return {" ".join(str(row[key]) for key in keys): row[values] for row in found}


def test_every_study_has_a_test():
    assert all(f"test_{name}" in globals() for name in studies.NAMES)


def test_a_finished_study_is_kept(context):
    text, picture = execute("resolution", context), context.folder / "resolution.png"
    stamp = picture.stat().st_mtime_ns
    assert execute("resolution", context) == text and picture.stat().st_mtime_ns == stamp


def test_convergence(context):
    for table in (1, 2, 3):
        errors = column(rows("convergence", context, table), "2^-3", "Method")
        assert 3 * errors.pop("midpoint") < min(errors.values())


def test_resolution(context):
    for row in rows("resolution", context):
        assert row["hinlri"] < row["midpoint"] < row["res1"]
        assert row["N"] == 16 or row["midpoint"] < row["Grid, kept modes"] < row["Grid, all modes"]


def test_defects(context):
    for row in rows("defects", context):
        assert row["Method"] == "filtered" or row["Smooth data"] > row["In theory"] - 0.1
        assert row["In theory"] == 1 or row["Rough data"] < 1
    for row in rows("defects", context, 3):
        assert row["eps = 0"] < 1e-13
        assert row["eps = 0.01"] == pytest.approx(100 * row["eps = 0.0001"], rel=0.05)


def test_paper_model(context):
    errors = column(rows("paper_model", context), "2^-3", "Method")
    models = [error for name, error in errors.items() if name.startswith("its model")]
    assert len(models) == 4
    assert all(3 * errors["midpoint"] < error <= errors["res1"] for error in models)


def test_ablation(context):
    errors = column(rows("ablation", context), "2^-3", "Variant")
    falling = ["Algorithm 1 as printed", "res1", "midpoint without theta"]
    falling += ["midpoint", "midpoint + grid", "midpoint + latent + grid"]
    assert all(errors[a] > 1.2 * errors[b] for a, b in itertools.pairwise(falling))


def test_latent(context):
    found = rows("latent", context)
    for narrow, wide in (found[:2], found[2:]):
        assert 0 < wide["Defect outside the band"] < narrow["Defect outside the band"] <= 1


def test_surrogates(context):
    errors = column(rows("surrogates", context), "Error, rough", "Method")
    assert 5 * errors["hinlri"] < errors["linear flow"] < errors["FNO"]


def test_transfer(context):
    (variable,) = rows("transfer", context, 2)
    assert variable["`hinlri`"] < variable["`midpoint`"] / 2 < variable["`krogstad`"]
    for row in rows("transfer", context):
        assert row["Fine-tuned"] < 1.1 * row["hinlri"] < row["midpoint"] / 2 < row["ulri"]


def test_long_time(context):
    for row in rows("long_time", context):
        *_, energy, mass = row.values()
        assert (max(energy, mass) < 1e-14) == ("conserve" in row["Method"])
        assert row["Method"] != "implicit" or mass < 1e-14


def test_cost(context):
    ours, *rivals = rows("cost", context, 2)
    assert ours["Method"] == "hinlri"
    assert all(row["Error"] > ours["Error"] for row in rivals if row["Steps"] == ours["Steps"])


def test_corrector(context):
    assert all(row["midpoint"] > 20 * row["hinlri"] for row in rows("corrector", context))


def test_typed_training(context):
    for row in rows("typed_training", context):
        assert row["Trained"] < 1.1 * row["Untrained"] < row["midpoint"]


def test_robustness(context):
    for table in (1, 2):
        (row,) = rows("robustness", context, table)
        assert row["Median"] < 1 and row["Worst"] < 1.25 and row["Runs"] == 2


def test_tolerance(context):
    total = rows("tolerance", context)[-1]
    assert total["Within it"] == total["Cases"] == 2 and total["Worst with its `dt`"] < 1


def test_grid_error(context):
    close, _, *_, missed, false_alarms = rows("grid_error", context)
    assert close["Cases"] == close["Out of"] > 0 and missed["Cases"] == false_alarms["Cases"] == 0


def test_generated(context):
    total = rows("generated", context)[-1]
    assert total["Within it"] == total["Cases"] == 12 and total["Warned"] == 0


def test_planner(context):
    plain, bolder, safer = rows("planner", context)
    assert (
        safer["Moved to"] < safer["Value"] < bolder["Moved to"] and not plain["Tolerances missed"]
    )
    assert safer["Work over the solver's"] != 1 and not safer["Tolerances missed"]


def test_benchmark(context):
    summary = work_precision.run(context, ["qnls"], 5.0).tables[0]
    assert {"the default call", "midpoint", *peers.available("qnls")} == {
        row[2] for row in summary.rows
    }
    assert all(row[4] <= row[1] for row in summary.rows)
    assert all(np.isfinite(step_cost.run(context, ["qnls"]).tables[0].rows[0][1:]))
    memory = [row[3] for row in long_runs.run(context).tables[0].rows if row[2] == "memory"]
    assert len(memory) == 1 and memory[0] < 1.3


def test_the_benchmarks_of_typed_equations(context):
    for table in typed.run(context).tables[:2]:
        _, _, our_error, _, _, scripts_error, _ = table.rows[0]
        assert our_error < 1 and scripts_error < 1.01
    reference, *_, ours = supercontinuum.run(context).tables[0].rows
    assert reference[2] < 1e-6 and ours[2] < 0.1


def test_the_benchmarks_of_peoples_problems_and_of_formulas(context):
    row, _ = people.run(context).tables[0].rows
    assert row[2] < 1 and "steps" in row[4]
    sums, gains, race, _ = formulas.run(context, 0.2).tables
    assert [row[2] for row in sums.rows] == pytest.approx([1] * 2, rel=1e-3)
    assert all(row[2] > 5 for row in gains.rows) and race.rows[0][-1] < 1


def test_the_benchmark_of_the_solvers_choice(context):
    (paper, _), (dark,) = (table.rows for table in choice.run(context).tables)
    assert paper[2] <= paper[3] and dark[1] == "krogstad" and dark[3] in choice.METHODS


def test_the_benchmark_of_ground_states(context):
    ((_, _, error, _, steps, _),) = ground_states.run(context).tables[0].rows
    assert error < 1 and steps > 50


def test_the_benchmark_of_observables(context):
    rows = observables.run(context).tables[0].rows
    assert all(steps >= 4 and ratio > 0 for *_, steps, ratio in rows)
    assert all(without == steps for name, _, without, steps, _ in rows if "tolerance" not in name)


def test_the_benchmarks_of_a_steps_time(context):
    assert np.isfinite(large_grids.run(context).tables[0].rows[0][1])
    assert np.isfinite(equal_time.run(context, ["qnls"]).tables[1].rows[0][1])


@pytest.mark.parametrize(
    ("name", "script"),
    [("kdv_soliton", "lawson4"), ("kdv_soliton", "etdrk4"), ("bright_soliton", "strang")],
)
def test_a_padded_script_is_its_native_twin(name, script):
    problem = problems.easy_problems()[name]
    problem = problem._replace(u0=problem.u0 - problem.u0.mean())
    twin = solve(**problem.call, dt=problem.t_final / 200, method=script, periodic=True).u[-1]
    assert relative(scripts.SCRIPTS[script](scripts.system(problem, True), 200), twin) < 1e-10


def test_reference_solutions_can_be_made_again():
    for file, name, job in (
        ("problems", "zabusky_kruskal", make.of_problem),
        ("typed_problems", "ginzburg_landau_2d", make.of_typed_problem),
    ):
        assert relative(job(name), np.load(make.HERE / f"{file}.npz")[name]) < 1e-7


def test_surrogates_have_the_papers_sizes():
    sizes = [model.count_params() for model in (FNO(16), DeepONet(16, 128), PINN(1.0))]
    np.testing.assert_allclose(sizes, [6.6e6, 2.1e6, 4.5e5], rtol=0.08)


@pytest.mark.parametrize(
    "build", [lambda: FNO(2, 16, 4), lambda: DeepONet(2, 16, 32), lambda: PINN(1.0, 24)]
)
def test_surrogates_learn_an_easy_problem(build):
    keras.utils.set_random_seed(0)
    model, paths = build(), easy_paths(16, 2, 64)
    model.learning_rate = 5e-3
    model.train_for(paths, 1500, by_updates=True)
    assert relative(model.final(paths[:1, 0]), paths[:1, -1]) < 0.2


def stated_errors_hold(name, context):
    total = rows(name, context)[-1]
    assert total["Under 3"] == total["Cases"] >= 5


def test_states(context):
    stated_errors_hold("states", context)


def test_observed(context):
    stated_errors_hold("observed", context)
