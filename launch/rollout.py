"""Rolls many fields through a SavedModel with Apache Beam. Run it again to finish.

hinlri rollout --saved_model=DIR --input='fields/*.npy' --output=DIR --dt=0.01 --steps=100
"""

from absl import flags

from launch import common

_MODEL = flags.DEFINE_string("saved_model", None, "The SavedModel's folder or URL.", required=True)
_INPUT = flags.DEFINE_string(
    "input", None, "A pattern of .npy files, each (batch, N).", required=True
)
_OUTPUT = flags.DEFINE_string("output", None, "The folder or URL for the results.", required=True)
_DT = flags.DEFINE_float("dt", None, "The step.", required=True)
_STEPS = flags.DEFINE_integer("steps", None, "The number of steps.", required=True)


def main(beam_arguments: list[str]) -> None:
    from beam_pipelines.rollout import roll_out

    done = roll_out(
        _MODEL.value, _INPUT.value, _OUTPUT.value, _DT.value, _STEPS.value, beam_arguments
    )
    print(f"{len(done)} files are finished in {_OUTPUT.value}.")


if __name__ == "__main__":
    common.run(main, takes_beam_options=True)
