"""Writes a corrector's training data with Apache Beam. Run it again to finish them.

hinlri generate --equation=qnls --output=DIR [-- BEAM_OPTIONS]

With --members it writes trajectories of any equation: see hinlri generate --members=1 --help.
"""

from absl import flags

from launch import common, data_flags

flags.adopt_module_key_flags(data_flags)
_OUTPUT = flags.DEFINE_string("output", None, "The dataset's folder or URL.", required=True)


def main(beam_arguments: list[str]) -> None:
    from beam_pipelines.generate import generate
    from hinlri_tf.datasets.dataset import stored_config

    stored = stored_config(_OUTPUT.value)
    config, user_fields = data_flags.run_config(not stored or stored.train.paired, stored)
    blocks, units = data_flags.BLOCKS.value, data_flags.units()
    data_flags.print_counts(
        generate(config.data, _OUTPUT.value, beam_arguments, blocks, user_fields, units)
    )


if __name__ == "__main__":
    common.run(main, takes_beam_options=True)
