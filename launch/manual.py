"""For developers: puts the tables and pictures in a folder of results into the manual.

python -m launch.manual [--results=results] [--docs=docs]
"""

from absl import flags

from launch import common

_RESULTS = flags.DEFINE_string("results", "results", "Where the studies and the benchmark wrote.")
_DOCS = flags.DEFINE_string("docs", "docs", "The manual's folder.")


def main(_: list[str]) -> None:
    from hinlri_tf.studies import manual
    from hinlri_tf.support import files

    docs, results = files.local(_DOCS.value, "--docs"), files.local(_RESULTS.value, "--results")
    for name in manual.update(docs, results):
        print(f"Kept {name}, which is not in {results}.")


if __name__ == "__main__":
    common.run(main, uses_keras=False)
