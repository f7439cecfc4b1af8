"""The quick form of every study and of the benchmark."""

import csv

import keras
import numpy as np
import pytest

from hinlri_tf import solve, studies
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.studies.base import Context, execute
from hinlri_tf.studies.benchmark import (
    formulas,
    long_runs,
    peers,
    people,
    problems,
    scripts,
    step_cost,
    work_precision,
)
from hinlri_tf.studies.paper import variable_dispersion
from hinlri_tf.studies.paper.surrogates import easy_paths
from hinlri_tf.studies.surrogates.deeponet import DeepONet
from hinlri_tf.studies.surrogates.fno import FNO
from hinlri_tf.studies.surrogates.pinn import PINN
from tests.helpers import coefficients, relative


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    return Context(tmp_path_factory.mktemp("results"), quick=True)


@pytest.mark.parametrize("name", studies.NAMES)
def test_study_writes_its_files_and_is_kept(name, context):
    text = execute(name, context)
    with open(context.folder / f"{name}.csv") as file:
        header, *rows = csv.reader(file)
    assert rows and all(len(row) == len(header) for row in rows) and header[0] in text
    picture = context.folder / f"{name}.png"
    stamp = picture.stat().st_mtime_ns
    assert execute(name, context) == text and picture.stat().st_mtime_ns == stamp


def test_benchmark(context):
    summary = work_precision.run(context, ["qnls"], 5.0).tables[0]
    assert {"the default call", "midpoint", *peers.available("qnls")} == {
        row[2] for row in summary.rows
    }
    assert all(row[4] <= row[1] for row in summary.rows)
    assert all(np.isfinite(step_cost.run(context, ["qnls"]).tables[0].rows[0][1:]))
    assert all(row[3] > 0 for row in long_runs.run(context).tables[0].rows)


def test_the_benchmarks_of_peoples_problems_and_of_formulas(context):
    (row, _), (sums, *_) = people.run(context).tables[0].rows, formulas.run(context, 0.2).tables
    assert row[2] < 1 and "steps" in row[4]
    assert [row[2] for row in sums.rows] == pytest.approx([1] * 4, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "script"),
    [("kdv_soliton", "Lawson"), ("kdv_soliton", "ETDRK4"), ("bright_soliton", "Strang")],
)
def test_a_padded_script_is_its_native_twin(name, script):
    problem = problems.easy_problems()[name]
    problem = problem._replace(u0=problem.u0 - problem.u0.mean())
    twin = solve(
        **problem.call, dt=problem.t_final / 200, method=people._TWINS[script], periodic=True
    ).u[-1]
    assert relative(scripts.SCRIPTS[script](problem, True, 200), twin) < 1e-10


def test_dense_propagator():
    kdv = EQUATIONS["kdv"]
    grid = kdv.grid(32)
    c = coefficients(grid, gamma=6)
    plain = variable_dispersion.propagator(grid, 0.3, ripple=0)(c)
    assert relative(plain, c * np.exp(-0.3j * kdv.traits.frequency(grid.k))) < 1e-13
    later, earlier = (variable_dispersion.propagator(grid, t)(c) for t in (1e-6, -1e-6))
    speed = 1 + 0.1 * np.sin(np.arange(32) * np.pi / 16)
    slope = -speed * grid.to_physical(c * (1j * grid.k) ** 3, (32,)) / 6
    assert relative(grid.to_physical(later - earlier, (32,)) / 2e-6, slope) < 1e-4


def test_surrogates_have_the_papers_sizes():
    sizes = [model.count_params() for model in (FNO(16), DeepONet(16, 128), PINN(1.0))]
    np.testing.assert_allclose(sizes, [6.6e6, 2.1e6, 4.5e5], rtol=0.08)


@pytest.mark.parametrize(
    "make", [lambda: FNO(2, 16, 4), lambda: DeepONet(2, 16, 32), lambda: PINN(1.0, 24)]
)
def test_surrogates_learn_an_easy_problem(make):
    keras.utils.set_random_seed(0)
    model, paths = make(), easy_paths(16, 2, 64)
    model.learning_rate = 5e-3
    model.train_for(paths, 1500, by_updates=True)
    assert relative(model.final(paths[:1, 0]), paths[:1, -1]) < 0.2
