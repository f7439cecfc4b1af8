"""Solves many Gaussian random fields with Apache Beam, and gathers their statistics.

hinlri ensemble --equation=cnls --dispersion=0.5 --nonlinearity=1 --spectrum='exp(-k**2)' \\
    --members=1000 --num_points=2048 --length=256 --t_final=20 --dt=0.005 --output=DIR

Run it again to finish, or with more --members to extend it. The random field is added to any
--initial or --input. Beam's options follow `--`.
"""

import contextlib
import pathlib
import threading
from collections.abc import Iterator

from absl import flags

from launch import common, ensemble_flags

flags.adopt_module_key_flags(ensemble_flags)
_SAVE_MEMBERS = flags.DEFINE_list(
    "save_members", [], "Members whose initial fields to write, as in 3,17."
)
_OUTPUT = flags.DEFINE_string("output", None, "The ensemble's folder.", required=True)


@contextlib.contextmanager
def _watching(folder: pathlib.Path, count: int) -> Iterator[None]:
    """Shows a progress bar of the members stored in `folder`, whichever process solves them."""
    from hinlri_tf.ensembles import blocks

    def watch() -> None:
        while not done.wait(1):
            progress(min(sum(map(len, blocks.stored(folder))), count), count, "members")

    done, watcher = threading.Event(), threading.Thread(target=watch, daemon=True)
    with common.progress_bar() as progress:
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


def main(beam_arguments: list[str]) -> None:
    from beam_pipelines import ensemble as pipeline
    from hinlri_tf.ensembles import folder, picture
    from hinlri_tf.support import files

    (ensemble, count), output = ensemble_flags.ensemble(), files.local(_OUTPUT.value, "--output")
    if not all(text.isdecimal() for text in _SAVE_MEMBERS.value):
        raise ValueError("--save_members must be whole numbers, as in --save_members=3,17")
    with _watching(output / folder.BLOCKS, count):
        content, solved, failures = pipeline.run(
            ensemble, count, output, beam_arguments, ensemble_flags.BLOCK.value
        )
    picture.page(content, output / "statistics.png")
    for member in map(int, _SAVE_MEMBERS.value):
        fields = {name: u[0] for name, u in ensemble.fields(member).items()}
        files.write_archive(output / f"member_{member}.npz", fields)
    print(f"{count} members: {solved} solved now, {count - solved} kept from before.")
    if failures:
        member, cause = next(iter(failures.items()))
        print(
            f"{len(failures)} blew up or failed, and are left out, which biases the tails. "
            f"In member {member}, {cause}."
        )
    t, kurtosis, error = (
        content.variables[name][1] for name in ("t", "kurtosis", "kurtosis_error")
    )
    print(
        "Kurtosis",
        ", ".join(f"{kurtosis[i]:.3f} ± {error[i]:.2g} at t = {t[i]:g}" for i in (0, -1)),
    )
    print(f"Wrote {folder.STATISTICS} and statistics.png in {output}.")


if __name__ == "__main__":
    common.run(main, takes_beam_options=True, uses_keras=False)
