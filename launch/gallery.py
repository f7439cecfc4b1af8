"""Solves the demo of every preset, and draws them on one page.

hinlri gallery [--output=gallery.png] [--presets=mkdv,kawahara]
"""

from absl import flags

from launch import common

_OUTPUT = flags.DEFINE_string("output", "gallery.png", "The .png, .pdf or .svg file to draw.")
_PRESETS = flags.DEFINE_list("presets", None, "The presets to draw; all by default.")
flags.register_validator(
    "output",
    lambda path: path.lower().endswith((".png", ".pdf", ".svg")),
    "must end in .png, .pdf or .svg",
)


def main(_: list[str]) -> None:
    from hinlri_tf.api.solve import demo, demo_arguments
    from hinlri_tf.equations.presets import PRESETS
    from hinlri_tf.io import pictures
    from hinlri_tf.support import figures, files

    path, names = files.local(_OUTPUT.value, "--output"), _PRESETS.value or list(PRESETS)
    are_1d = [isinstance(demo_arguments(name)["num_points"], int) for name in names]
    columns = min(4, len(names))
    figure, panels = figures.panels(-(-len(names) // columns), columns)
    figure.set_size_inches(figure.get_size_inches() * 0.72)
    for name, is_1d, axes in zip(names, are_1d, panels, strict=False):
        solution = demo(name, snapshots=129 if is_1d else 2)
        print(f"{name}: {solution.summary()}", flush=True)
        pictures.overview(axes, solution._stored)
        axes.set_title(name)
    for axes in panels[len(names) :]:
        axes.set_axis_off()
    figures.save(figure, path)


if __name__ == "__main__":
    common.run(main, uses_keras=False)
