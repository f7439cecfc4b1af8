import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each core has a process of its own.
# Without cached bytecode, each command that a test starts would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Most of the suite's time goes to compiling programs that run only briefly. The older emitters do
# that a third faster, and leaving the machine code unoptimized saves a further sixth.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_extra_options=xla_cpu_disable_new_fusion_emitters"
    " --xla_backend_optimization_level=0",
)

import hypothesis
import tensorflow as tf

from hinlri_tf.engines.native import machine
from hinlri_tf.support.lazy import prepare_xla

prepare_xla()
machine.load()  # So that no command that a test starts has the notice of compiling to print.
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# The second device is for the test of tf.distribute. Everything else runs on the first.
tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)

# Each process takes whole files. With the longest first, both end at about the same time.
_LONGEST = ["training", "studies", "train_command", "commands", "docs", "dask", "stored", "engines"]
_LONGEST += ["fit", "examples", "low_regularity"]


def pytest_collection_modifyitems(items):
    places = {f"test_{name}.py": place for place, name in enumerate(_LONGEST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))
