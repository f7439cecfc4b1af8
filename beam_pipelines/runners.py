"""Runs a linear pipeline on the runner that Beam's options name."""

import argparse
import concurrent.futures
import re
from collections.abc import Callable, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

_STOPPED = "the Dask cluster stopped before the work was done: run this again to finish it"


def configured(arguments: Sequence[str]) -> tuple[str, Any, PipelineOptions]:
    """The runner's name, the runner and its options. An option that Beam does not know is refused.

    With no `--runner` the pipeline runs in this process. Beam's own default would first try to
    download a runner, and its multi-process mode would listen on every interface.
    """
    options = PipelineOptions(list(arguments))
    name = (options.view_as(StandardOptions).runner or "FnApiRunner").lower().removesuffix("runner")
    runner: Any = "FnApiRunner" if name in ("fnapi", "direct") else None
    if name == "dask":
        runner, options = _dask(arguments)
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, conflict_handler="resolve")
    for kind in PipelineOptions.__subclasses__():
        kind._add_argparse_args(_Lenient(parser))
    if unknown := parser.parse_known_args(arguments)[1]:
        raise ValueError(f"Beam has no option {unknown[0].partition('=')[0]}")
    return name, runner, options


class _Lenient:
    """A stand-in for a parser, which registers only the names of the options that Beam declares."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self.parser = parser

    def add_argument(self, *names: str, **_: Any) -> None:
        self.parser.add_argument(*names, nargs="*", dest="any")

    add_value_provider_argument = add_argument

    def add_mutually_exclusive_group(self, **_: Any) -> "_Lenient":
        return self


def map_over(
    arguments: Sequence[str], function: Callable[[Any], Any], items: Sequence[Any]
) -> None:
    """Applies `function` to every item, and waits. Applying it twice must do no harm."""
    name, runner, options = configured(arguments)
    pipeline = beam.Pipeline(runner, options)
    # One branch only: the Dask runner runs no other.
    _ = pipeline | "Plan" >> beam.Create(items) | "Work" >> beam.Map(lambda item: function(item))
    result = None
    try:
        result = pipeline.run()
        result.wait_until_finish()
        # Beam counts a future as done that was cancelled, as all are when the scheduler stops.
        if name == "dask" and any(future.status != "finished" for future in result.futures):
            raise OSError(_STOPPED)
    except concurrent.futures.CancelledError as error:
        raise OSError(_STOPPED) from error
    except RuntimeError as error:
        # A runner passes on a worker's error as the text of its traceback.
        messages = re.findall(
            r"^(?:[\w.]*\.)?(?:Value|Storage|Solver|OS)Error: (.*?)(?: \[while running.*)?$",
            str(error),
            re.M,
        )
        if not messages:
            raise
        raise ValueError(messages[-1]) from error
    finally:
        if name == "dask" and result is not None:
            result.client.close()


def _dask(arguments: Sequence[str]) -> tuple[Any, PipelineOptions]:
    try:
        import distributed  # noqa: F401
        from apache_beam.runners.dask.dask_runner import DaskOptions, DaskRunner
    except ImportError as error:
        raise ValueError(
            "the Dask runner needs the dask extra: in a clone, pip install '.[dask]'"
        ) from error
    given = PipelineOptions(list(arguments)).view_as(DaskOptions)
    if not given.address and not given.scheduler_file:
        # Dask would start a cluster of its own that listens on every interface.
        raise ValueError(
            "the Dask runner needs a running cluster: "
            "give --dask_client_address or --dask_scheduler_file"
        )
    # Beam's default of 128 items to a partition would run most jobs on one worker.
    if not given.npartitions and not given.partition_size:
        arguments = ["--dask_partition_size=1", *arguments]
    return DaskRunner(), PipelineOptions(list(arguments))
