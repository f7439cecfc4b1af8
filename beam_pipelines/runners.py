"""Running a linear pipeline on the runner that Beam's options name."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions


def map_over(items: Sequence[Any], function: beam.DoFn, arguments: Sequence[str] = ()) -> None:
    """Applies `function` to every item, and waits.

    With no `--runner` the pipeline runs in this process. Beam's own default would first try to
    download a runner, and its multi-process mode would listen on every interface.
    """
    options = PipelineOptions(list(arguments))
    name = (options.view_as(StandardOptions).runner or "FnApiRunner").lower().removesuffix("runner")
    runner: Any = None
    if name in ("fnapi", "direct"):
        runner = "FnApiRunner"
    elif name == "dask":
        runner, options = _dask(arguments)
    pipeline = beam.Pipeline(runner, options)
    # One branch only: the Dask runner runs no other.
    _ = pipeline | "Plan" >> beam.Create(items) | "Work" >> beam.ParDo(function)
    result = pipeline.run()
    try:
        result.wait_until_finish()
    finally:
        if name == "dask":
            result.client.close()


def _dask(arguments: Sequence[str]) -> tuple[Any, PipelineOptions]:
    try:
        import distributed  # noqa: F401
        from apache_beam.runners.dask.dask_runner import DaskOptions, DaskRunner
    except ImportError as error:
        raise ValueError(
            "the Dask runner needs the dask extra: pip install 'hinlri-tf[dask]'"
        ) from error
    # Beam's default of 128 items to a partition would run most jobs on one worker.
    options = PipelineOptions(["--dask_partition_size=1", *arguments])
    if not options.view_as(DaskOptions).address:
        # Dask would start a cluster of its own that listens on every interface.
        raise ValueError("the Dask runner needs a running cluster: give --dask_client_address")
    return DaskRunner(), options
