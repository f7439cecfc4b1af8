"""How the size K of the latent band limits what a corrector can remove."""

from typing import Any

from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.paper.variants import Workbench
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Table
from hinlri_tf.training import diagnostics
from hinlri_tf.training.config import PAPER_MODEL

_MODELS: dict[str, dict[str, Any]] = {
    "res1 + dense": PAPER_MODEL,
    "midpoint + latent": {"heads": ("latent",)},
}


def run(context: Context) -> Report:
    bench, octave = Workbench.open(context), context.pick(8, 3)
    sizes, test = context.pick((8, 16, 32, 64, 128), (4, 8)), bench.test
    table = Table(
        f"Step 2^-{octave}: {bench.description}",
        ["Model", "K", "Defect left", "Defect outside the band", "Product of norms", "Error"],
    )
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(7, 4)
    for name, changes in _MODELS.items():
        for size in sizes:
            model = bench.train({**changes, "latent_modes": size})[0]
            ratios = diagnostics.defect_ratio(model, test.grid, test.final, octave)
            (error,) = test.mean_errors(model.scheme, [octave])
            table.add(name, size, *ratios, diagnostics.norm_product(model), error)
        rows = table.rows[-len(sizes) :]
        (line,) = plot.plot(sizes, [row[2] for row in rows], "o-", label=name)
        plot.plot(sizes, [row[3] for row in rows], "--", color=line.get_color())
    plot.set_xscale("log", base=2)
    title = "Left (solid), and outside the band (dashed)"
    figures.label(plot, title, "K", "fraction of the defect")
    return Report([table], figure)
