"""What every command shares: a quiet start, one-line errors and a progress bar.

Commands import TensorFlow only inside `main`, so that --help and flag errors come at once.
"""

import contextlib
import gc
import logging
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import absl.logging
from absl import app, flags

from hinlri_tf.support.errors import AccuracyWarning, Notice, SolverError
from hinlri_tf.support.lazy import prepare_xla, tensorflow_imported, tf

EQUATIONS = ["kdv", "cnls", "qnls"]

_LOG_SECONDS = 15  # The time between progress lines, where there is no terminal to redraw.
_FIRST_LINE = 5  # The seconds before the first progress line.


def run(
    main: Callable[[list[str]], None], takes_beam_options: bool = False, uses_keras: bool = True
) -> None:
    """Runs a command. `main` gets the arguments after `--`.

    TensorFlow and Keras are imported beforehand only if `uses_keras`.
    """

    def parse(argv: list[str]) -> list[str]:
        try:
            unparsed = flags.FLAGS(argv)
        except flags.Error as error:
            _fail(f"{error} (see --help)", 2)
        if len(unparsed) > 1 and not (takes_beam_options and "--" in argv):
            _fail(
                f"unexpected argument {unparsed[1]!r}: flags are written --name=value (see --help)",
                2,
            )
        return list(unparsed)

    def guarded(argv: list[str]) -> None:
        try:
            interrupt = _leave_at_once if takes_beam_options else signal.default_int_handler
            signal.signal(signal.SIGTERM, interrupt)
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                signal.signal(signal.SIGINT, interrupt)
            _start_quietly(uses_keras)
            main(argv[1:])
        except (ValueError, SolverError, OSError) as error:
            _fail(str(error), 1)
        except MemoryError:
            _fail("out of memory: take a smaller grid or batch, or fewer snapshots", 1)
        except KeyboardInterrupt:
            _fail("interrupted", 130)
        except Exception as error:
            if not (tensorflow_imported() and isinstance(error, tf.errors.OpError)):
                raise
            _fail(f"TensorFlow failed: {getattr(error, 'message', error)}"[:600], 1)

    app.run(guarded, flags_parser=parse)


def _fail(message: str, status: int) -> NoReturn:
    print("error:", " ".join(message.split()), file=sys.stderr)
    sys.exit(status)


def _leave_at_once(*_: Any) -> NoReturn:
    """Exits on a signal without any clean-up, which loses no more work than an orderly exit.

    Beam would otherwise log the interrupt as a failure, and wait for its threads.
    """
    show_cursor = b"\n\x1b[?25h" if os.isatty(2) else b""
    os.write(2, show_cursor + b"error: interrupted\n")
    os._exit(130)


def _start_quietly(uses_keras: bool) -> None:
    """Prepares for an import of TensorFlow without its banner, with Keras in double precision."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    prepare_xla()
    # Imports and tracing make millions of lasting objects, and collecting among them takes seconds.
    gc.set_threshold(200_000)
    if uses_keras:
        import keras

        keras.config.set_floatx("float64")
        keras.config.set_dtype_policy("float64")
    for name in (None, "tensorflow", "apache_beam"):
        logging.getLogger(name).setLevel(logging.ERROR)
    absl.logging.set_verbosity(absl.logging.ERROR)
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", AccuracyWarning)
    warnings.simplefilter("default", Notice)
    warnings.showwarning = _show_warning


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"{'notice' if isinstance(message, Notice) else 'warning'}: {message}", file=sys.stderr)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """Yields a function of (done, total, status). Its bar appears once a job has taken a while."""
    from rich import console, progress

    terminal = console.Console(stderr=True)
    columns = [progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
    bar = progress.Progress(*columns, "{task.description}", console=terminal, transient=True)
    task, last, wait = bar.add_task(""), math.inf, _FIRST_LINE

    def update(done: int, total: int, status: str) -> None:
        nonlocal last, wait
        last = min(last, time.monotonic())  # The clock starts after compiling.
        bar.update(task, completed=done, total=total, description=status)
        if terminal.is_terminal:
            if time.monotonic() - last > 2:
                bar.start()
        elif time.monotonic() - last > wait:
            print(f"{done}/{total} {status}", file=sys.stderr)
            last, wait = time.monotonic(), _LOG_SECONDS

    try:
        yield update
    finally:
        if terminal.is_terminal:
            bar.stop()
