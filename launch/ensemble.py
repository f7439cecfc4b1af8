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
from typing import TYPE_CHECKING

from absl import flags

from hinlri_tf.running import keywords
from launch import common, field_flags, keyword_flags, problem_flags

if TYPE_CHECKING:
    from hinlri_tf.ensembles.members import Ensemble

flags.adopt_module_key_flags(problem_flags)
keyword_flags.define(keywords.names_for("solve"))
_SPECTRUM = flags.DEFINE_multi_string(
    "spectrum",
    None,
    "The shape of the mean |c_k|^2: a formula in k, or a file of k and values; "
    "NAME=... for each of several fields.",
    required=True,
)
_POWER = flags.DEFINE_multi_string(
    "power", None, "The expected mean of |u|^2, 1 by default; or NAME=..."
)
_MEMBERS = flags.DEFINE_integer("members", None, "The number of members.", required=True)
_REAL = flags.DEFINE_bool(
    "real", None, "Whether the field is real; by default if the equation keeps it so."
)
_BLOCK = flags.DEFINE_integer(
    "block_size", None, "Members in a task: a kill loses no more.", lower_bound=1
)
_SAVE_MEMBERS = flags.DEFINE_list(
    "save_members", [], "Members whose initial fields to write, as in 3,17."
)
_OUTPUT = flags.DEFINE_string("output", None, "The ensemble's folder.", required=True)


def _ensemble() -> "Ensemble":
    from hinlri_tf.api.arguments import system_in
    from hinlri_tf.ensembles.members import Ensemble
    from hinlri_tf.io.readers.tables import read_table
    from hinlri_tf.model import store
    from hinlri_tf.support import files

    call = problem_flags.arguments(optional_fields=True)
    call.setdefault("snapshots", 21)
    if "model" in call and not store.is_untrained(call["model"]):
        call["model"] = files.absolute(call["model"])
    spectra, powers = (
        field_flags.by_name(flag.value, system_in(call).names) for flag in (_SPECTRUM, _POWER)
    )
    return Ensemble(
        call,
        {
            name: read_table(x) if keyword_flags.names_a_file(x) else x
            for name, x in spectra.items()
        },
        {name: keyword_flags.number("power", text) for name, text in powers.items()},
        problem_flags.SEED.value,
        _REAL.value,
    )


@contextlib.contextmanager
def _watching(folder: pathlib.Path) -> Iterator[None]:
    """Shows a progress bar of the members stored in `folder`, whichever process solves them."""
    from hinlri_tf.ensembles import blocks

    def watch() -> None:
        while not done.wait(1):
            progress(
                min(sum(map(len, blocks.stored(folder))), _MEMBERS.value), _MEMBERS.value, "members"
            )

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

    ensemble, output, count = _ensemble(), files.local(_OUTPUT.value, "--output"), _MEMBERS.value
    if not all(text.isdecimal() for text in _SAVE_MEMBERS.value):
        raise ValueError("--save_members must be whole numbers, as in --save_members=3,17")
    with _watching(output / folder.BLOCKS):
        content, solved, failures = pipeline.run(
            ensemble, count, output, beam_arguments, _BLOCK.value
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
