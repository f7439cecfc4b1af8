"""The loss, the update, the precision of the traced graphs, and fine-tuning."""

from types import SimpleNamespace

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.python.framework import kernels

from hinlri_tf.datasets import dataset, shards
from hinlri_tf.engines import Loop
from hinlri_tf.engines.xla import Compiled
from hinlri_tf.equations import EQUATIONS
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.network import HinLri
from hinlri_tf.spectral import as_real
from hinlri_tf.training import finetune, loop
from hinlri_tf.training.config import PAPER_MODEL, TrainConfig
from hinlri_tf.training.loss import window_norm
from hinlri_tf.training.trainer import Trainer
from hinlri_tf.training.validation import HeldOut
from tests.helpers import coefficients, perturbed_model, tiny_data

QNLS = EQUATIONS["qnls"]
GRID = QNLS.grid(16)
SMALL = {"heads": ("latent",), "latent_modes": 8, "nodes": 4, "sweeps": 1, "width": 8}


@pytest.fixture(scope="module")
def batch():
    tau = 2.0 ** -np.linspace(3, 5, 8)
    return shards.windows(QNLS, GRID, coefficients(GRID, 8, gamma=2), tau, 0 * tau, 2).states, tau


@pytest.fixture(scope="module")
def trainer():
    return Trainer(
        perturbed_model("qnls", 0.01, norm_bound=1.0, **SMALL),
        TrainConfig(40, unroll=2, learning_rate=0.03),
    )


@pytest.fixture
def new_trainer(trainer):
    """Makes a `Trainer` of a `SMALL` model that has its gradient compiled already.

    The compiled function takes the weights as arguments, so it serves every model of one shape.
    """

    def make(model, config):
        made = Trainer(model, config)
        assert config.unroll == trainer.config.unroll and config.loss == trainer.config.loss
        made.compiled = trainer.compiled
        return made

    return make


def test_bourgain_norm_is_its_definition():
    error, tau = coefficients(GRID, 17)[:, None], 0.3
    twisted = error[:, 0] * np.exp(1j * tau * np.arange(17)[:, None] * GRID.k**2)
    spectrum = np.fft.fft(np.concatenate([twisted, twisted[-2:0:-1]]), axis=0) / 32
    weights = np.sqrt(1 + np.fft.fftfreq(32, 1 / 32) ** 2)[:, None] / np.sqrt(1 + GRID.k**2)
    norm = window_norm(QNLS, GRID, tf.constant(error), as_real([[tau]]), s=-0.5, b=0.5)
    assert float(norm[0]) == pytest.approx(np.sum(weights * np.abs(spectrum) ** 2), rel=1e-13)


def test_gradient_is_that_of_differences(trainer, batch):
    weight = trainer.model.trainable_variables[0]
    start, direction = weight.numpy(), np.random.default_rng(0).standard_normal(weight.shape)
    slope, losses = np.sum(trainer.gradients(*batch)[1][0] * direction), []
    for size in (1e-4, -1e-4, 0):
        weight.assign(start + size * direction)
        losses.append(float(trainer.gradients(*batch)[0]))
    assert slope == pytest.approx((losses[0] - losses[1]) / 2e-4, rel=1e-4)


def test_updates_lower_the_loss_within_the_norm_bound(trainer, batch):
    losses = []
    for _ in range(40):
        losses.append(trainer.update(*batch))
        assert max(trainer.model.spectral_norms().values()) <= 1 + 1e-12
    assert losses[-1] < losses[0] - 0.3


def test_updates_lower_the_loss_of_the_papers_model(batch):
    model = HinLri(ModelConfig("qnls", **PAPER_MODEL))
    model.corrector.prepare(HeldOut.solved(QNLS, GRID, batch[0][:, 0], [3, 5]))
    trainer = Trainer(model, TrainConfig(10, unroll=1, learning_rate=3e-3))
    losses = [trainer.update(*batch) for _ in range(10)]
    assert losses[-1] < losses[0] - 0.3


def test_a_non_finite_loss_changes_nothing(trainer, batch):
    def state():
        return [v.numpy() for v in (*trainer.model.weights, *trainer.optimizer.variables)]

    before = state()
    assert np.isnan(trainer.update(batch[0] * 1e200, batch[1]))
    np.testing.assert_equal(state(), before)


def test_the_order_of_batches_ignores_the_global_seed_and_survives_a_restart(tmp_path):
    data = dataset.ensure(tiny_data(), tmp_path)

    def steps(start=0, seed=0):
        return np.stack([b[1] for b in loop.batches(data, TrainConfig(40, seed=seed), start)])

    first = steps()
    tf.random.set_seed(7)
    try:
        np.testing.assert_equal(steps(start=3), first[3:])
    finally:
        tf.random.set_seed(None)
    assert not np.array_equal(steps(seed=1), first)


@pytest.mark.parametrize(("gain", "is_kept"), [(1.02, False), (1.2, True)])
def test_filters_that_barely_help_are_not_kept(gain, is_kept, tmp_path, monkeypatch):
    data = dataset.ensure(tiny_data(), tmp_path / "data")
    model = HinLri(ModelConfig(data.config.equation, nodes=4, scale_free=True, learns_nodes=True))
    trainer, weight = Trainer(model, TrainConfig(1, validations=1)), model.trainable_variables[-1]
    start, benefits = weight.numpy(), iter([10.0, 10.0 * gain])
    monkeypatch.setattr(loop, "_compile", lambda *_: None)
    monkeypatch.setattr(model.corrector, "prepare", lambda _: None)
    monkeypatch.setattr(trainer, "update", lambda *_: float(np.sum(weight.assign_add(start + 1))))
    loop.fit(trainer, data, SimpleNamespace(benefit=lambda _: next(benefits)), tmp_path)
    assert np.array_equal(weight.numpy(), start) != is_kept


def test_two_devices_give_the_update_of_one(new_trainer, batch):
    config, results = TrainConfig(4, unroll=2), []
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    plain = perturbed_model("qnls", norm_bound=1.0, **SMALL)
    with strategy.scope():
        mirrored = perturbed_model("qnls", norm_bound=1.0, **SMALL)
    for trainer in (new_trainer(plain, config), Trainer(mirrored, config, strategy)):
        gradients = trainer.gradients(*batch)[1]
        trainer.apply(gradients)
        parts = gradients, trainer.model.get_weights()
        results.append([np.concatenate([np.ravel(x) for x in part]) for part in parts])
    assert trainer.replicas == 2 and np.abs(results[0][0]).max() > 1e-3
    np.testing.assert_allclose(results[1][0], results[0][0], rtol=0, atol=1e-10)
    np.testing.assert_allclose(results[1][1], results[0][1], rtol=0, atol=1e-8)


def operations(graph, seen):
    yield from graph.get_operations()
    for name, function in graph._functions.items():
        if name not in seen and function.graph is not None:
            seen.add(name)
            yield from operations(function.graph, seen)


@pytest.fixture(scope="module", params=[*EQUATIONS, "kdv, scale-free"])
def traced(request):
    """Every operation of the training step, the update and the rollout, with all the heads."""
    name, _, free = request.param.partition(",")
    heads = ("latent", "grid", "dense", "phase")[: 2 if free else 4]
    model = HinLri(ModelConfig(name, heads=heads, scale_free=bool(free)))
    equation, trainer = model.equation, Trainer(model, TrainConfig(4))
    grid = equation.grid(32)
    window = tf.TensorSpec([8, 17, grid.size], tf.complex128), tf.TensorSpec([8], tf.float64)
    functions = [
        trainer.compiled.get_concrete_function(
            [tf.TensorSpec(v.shape, tf.float64) for v in model.variables],
            *window,
            model.corrector.band(grid, 0.1),
        ),
        trainer.apply.get_concrete_function(
            [tf.TensorSpec(v.shape, tf.float64) for v in model.trainable_variables]
        ),
    ]
    compiled = Compiled(Loop(equation, grid, model.scheme, equation.conservative).at(0.1), 2)
    functions += [compiled.multipliers, compiled.steps]
    found = [operation for f in functions for operation in operations(f.graph, set())]
    assert {"SelfAdjointEigV2", "Erf"} <= {o.type for o in found} and any(
        "FFT" in o.type for o in found
    )
    return found


def test_no_single_precision(traced):
    assert not [t.name for o in traced for t in o.outputs if t.dtype in (tf.float32, tf.complex64)]


def test_double_precision_operations_have_gpu_kernels(traced):
    if not tf.test.is_built_with_cuda():
        pytest.skip("this build of TensorFlow has no GPU kernels")
    double = {tf.float64.as_datatype_enum, tf.complex128.as_datatype_enum}
    needs = {
        (
            o.type,
            tuple(
                sorted((name, value.type) for name, value in o.node_def.attr.items() if value.type)
            ),
        )
        for o in traced
        if any(t.dtype.as_datatype_enum in double for t in (*o.inputs, *o.outputs))
    }

    def accepts(kernel, types):
        allowed = {c.name: c.allowed_values.list.type for c in kernel.constraint}
        on_gpu = kernel.device_type in ("GPU", "DEFAULT")
        return on_gpu and all(kind in allowed[name] for name, kind in types if name in allowed)

    missing = [
        (name, types)
        for name, types in needs
        if name != "Placeholder"
        and not any(accepts(k, types) for k in kernels.get_registered_kernels_for_op(name).kernel)
    ]
    assert len(needs) > 30 and not missing


@pytest.mark.parametrize("count", [1, 12])
def test_finetuning_helps_on_held_out_fields(count, new_trainer, monkeypatch):
    monkeypatch.setattr(finetune, "Trainer", new_trainer)
    model = HinLri(ModelConfig("qnls", **SMALL))
    config = finetune.FinetuneConfig(
        steps=20, fields=8, octaves=(4, 5), learning_rate=0.02, unroll=2
    )
    table = finetune.finetune(model, GRID, coefficients(GRID, count, gamma=2), config)
    for _, base, _, before, after in table.rows:
        assert before == pytest.approx(base) and after < 0.8 * before
    assert np.flatnonzero(model.corrector.calibration.gains.numpy()).tolist() == [4, 5]
