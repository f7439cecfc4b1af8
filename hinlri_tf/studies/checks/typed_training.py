"""What the default training adds to the untrained corrector, for typed equations."""

from hinlri_tf import model
from hinlri_tf.api.arguments import system_in
from hinlri_tf.datasets import dataset
from hinlri_tf.schemes.midpoint import MIDPOINT
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.support import figures
from hinlri_tf.support.settings import override
from hinlri_tf.support.tables import Table
from hinlri_tf.training import run as training
from hinlri_tf.training import task
from hinlri_tf.training.validation import HeldOut

_EQUATIONS = {
    "Kawahara": ["u_t + u*u_x + u_xxx/6 + u_xxxxx/3000 = 0"],
    "Boussinesq": ["u_tt = u_xx - u_xxxx - dx(u^2, 2)"],
}


def run(context: Context) -> Report:
    columns = ["Equation", "Steps", "midpoint", "Untrained", "Trained", "Gain", "Of which learned"]
    table = Table("Mean relative L2 error of held-out fields at T = 1", columns)
    names = context.pick(list(_EQUATIONS), ["Kawahara"])
    figure, axes = figures.panels(1, len(names))
    for name, plot in zip(names, axes, strict=True):
        system = system_in({"equation": _EQUATIONS[name]})
        preset, points = context.pick(("default", None), ("smoke", 96))
        config, _ = task.pose(system, preset, True, [], points)
        if context.quick:
            config = override(config, training=override(config.training, steps=1, unroll=1))
        folder = context.folder / "cache" / "typed_training" / name
        data = dataset.ensure(config.data, folder / "data")
        trained, test = training.train_model(config, folder, data), HeldOut.of(data, "test")
        schemes = MIDPOINT, model.build(config.model).scheme, trained.scheme
        rows = list(zip(*map(test.mean_errors, schemes), strict=True))
        counts = [2**p for p in test.octaves]
        for count, (plain, untrained, learned) in zip(counts, rows, strict=True):
            table.add(name, count, plain, untrained, learned, plain / learned, untrained / learned)
        plot.loglog(counts, rows, "o-", label=columns[2:5])
        plot.set_xscale("log", base=2)
        figures.label(plot, name, "steps", "relative L2 error at T = 1")
    return Report([table], figure)
