import os
import pathlib
import subprocess
import sys

import numpy as np

from hinlri_tf.datasets.config import DataConfig, SplitConfig
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.fields.gaussian import Distribution, power_law_field
from hinlri_tf.io import tfrecords
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.network import HinLri

ROOT = pathlib.Path(__file__).parent.parent
STORED = ROOT / "tests" / "stored"
VERSION_1 = STORED / "version_1"
THREADS = "TF_NUM_INTRAOP_THREADS"


def points(n, length=2 * np.pi):
    return np.arange(n) * length / n


def relative(u, exact):
    return np.linalg.norm(np.asarray(u) - exact) / np.linalg.norm(exact)


def coefficients(grid, count=1, gamma=0.5, seed=0, mean=0.0):
    noise = np.random.default_rng(seed).standard_normal((count, grid.kmax, 2, 2))
    c = np.stack([power_law_field(grid, part, gamma, 1.0) for part in noise])
    return c + (0 if grid.real else mean) * (grid.k == 0)


def perturbed_model(equation, size=0.05, **changes):
    """A model whose weights are all non-zero, as a trained one's are."""
    model, rng = HinLri(ModelConfig(equation, **changes)), np.random.default_rng(1)
    for weight in model.trainable_variables:
        weight.assign_add(size * rng.standard_normal(weight.shape))
    return model


def tiny_data(equation="qnls", fields=20, **changes):
    train, held = (SplitConfig(n, (16,), (3, 4), Distribution()) for n in (fields, 8))
    return DataConfig(equation, train, held, held, **{"window": 4, **changes})


def waves(**changes):
    """A small ensemble of focusing NLS."""
    call = {"u0": {}, "equation": "cnls", "nonlinearity": 1, "length": 32, "num_points": 64}
    call |= {"dt": 0.02, "method": "strang", "snapshots": 5, **changes}
    return Ensemble(call, {"u": "exp(-k^2)"}, {})


def command(*arguments, cwd=None, **options):
    """Starts `hinlri` as a user would, with none of the tests' settings but the thread count."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("TF_")}
    environment |= {"PYTHONPATH": str(ROOT), THREADS: os.environ[THREADS]}
    return subprocess.Popen(
        [sys.executable, "-m", "launch", *map(str, arguments)],
        cwd=cwd,
        env=environment,
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
    )


def finish(process):
    out, err = process.communicate(timeout=900)
    return process.returncode, out, err


def all_records(data):
    paths = [os.path.join(data.folder, shard["name"]) for shard in data.shards]
    return sorted(record for path in paths for record in tfrecords.read(path))


def last_fields(solution):
    return np.stack([u[-1] for u in solution.fields.values()])
