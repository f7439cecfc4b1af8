"""Solves a range of members in parallel, sums them in order, and stores them as one file."""

import dataclasses
import pathlib
import re
import threading
from collections.abc import Iterator

import numpy as np

from hinlri_tf import planning
from hinlri_tf.api import advice
from hinlri_tf.ensembles.members import Ensemble
from hinlri_tf.ensembles.statistics import Quantities, Sums
from hinlri_tf.planning.guess import grid_guess
from hinlri_tf.running.plan import Schedule
from hinlri_tf.running.run import Run
from hinlri_tf.running.sinks import Sink
from hinlri_tf.support import cores, files, resources
from hinlri_tf.support.errors import SolverError, StorageError

_CHECKED = 8  # With noise, so many first members, and then one in so many, are solved twice.


@dataclasses.dataclass
class Block:
    """The results of a range of members.

    Attributes:
      sums: The sums of `Quantities.terms` over the members that reached the end.
      peaks: Each member's largest |u|^2 at any saved time; NaN if it failed.
      failures: The time and the cause, for each member that failed.
      warnings: The warnings of the first member, which stands for the others.
    """

    sums: Sums = dataclasses.field(default_factory=dict)
    peaks: list[float] = dataclasses.field(default_factory=list)
    failures: list[tuple[float, str]] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    estimate: float = np.nan  # The largest estimate of a member's error.

    def add(self, other: "Block", terms: Iterator[tuple[str, np.ndarray]] | None = None) -> None:
        """Appends the members of `other`. Any `terms` are added in place of `other.sums`."""
        for key, term in terms or other.sums.items():
            if key in self.sums:
                self.sums[key] += term
            else:
                self.sums[key] = term.copy()
        self.peaks += other.peaks
        self.failures += other.failures
        self.warnings = self.warnings or other.warnings
        self.estimate = np.fmax(self.estimate, other.estimate)


def _path(folder: pathlib.Path, members: range) -> pathlib.Path:
    return folder / f"{members.start:09d}-{members.stop:09d}.npz"


def stored(folder: pathlib.Path) -> list[range]:
    """The members of each block in a folder."""
    names = (re.fullmatch(r"(\d{9})-(\d{9})\.npz", path.name) for path in folder.glob("*.npz"))
    return [range(int(name[1]), int(name[2])) for name in names if name]


def plan(folder: pathlib.Path, count: int, size: int) -> list[range]:
    """Blocks that hold each of the first `count` members once.

    Stored blocks are used where they fit, and new ones have at most `size` members.
    """
    fitting = sorted(
        (block for block in stored(folder) if len(block) > 0 and block.stop <= count), key=len
    )
    ends, blocks, start = {block.start: block.stop for block in fitting}, [], 0
    while start < count:
        stop = ends.get(start) or min([count, start + size, *(x for x in ends if x > start)])
        blocks.append(range(start, stop))
        start = stop
    return blocks


class _Measuring(Sink):
    """Measures one member's snapshots."""

    def __init__(self, quantities: Quantities) -> None:
        self.measures, self.taken = quantities, quantities.blank()

    def take(self, part: slice, index: int, states: np.ndarray) -> None:
        self.measures.take(self.taken, index, self.samples(part, index, states))


def _solve(ensemble: Ensemble, quantities: Quantities, number: int, advise: bool) -> Block:
    """Solves member `number`, as a block with its measurements in place of `sums`."""
    problem, sink = ensemble.member(number), _Measuring(quantities)
    measured = sink.taken
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            run = planning.solve_into(sink, problem)
        peaks = np.max([measured[f"peak {name}"][:, 0] for name in quantities.names], 0)
        is_bounded = peaks < 1e60
        if not is_bounded.all():
            raise SolverError(
                "the solution grew past any statistics", problem.times[is_bounded.argmin()]
            )
    except SolverError as error:
        return Block(peaks=[np.nan], failures=[(error.time or 0.0, str(error))])
    measured |= {f"observed {name}": x[0] for name, x in run.observed.items()}
    if problem.system.noise and (number < _CHECKED or not number % _CHECKED):
        measured |= _changes(run, quantities, measured)
    peak = quantities.scale * measured[f"peak {quantities.names[0]}"].max()
    messages = list(advice.warnings_for(run, grid_guess(run))) if advise else []
    return Block(measured, [peak], [], messages, np.nan if run.estimate is None else run.estimate)


def _changes(run: Run, quantities: Quantities, measured: Sums) -> Sums:
    """What steps of half the length change in a member's `measured` values, on the same path."""
    (times, counts, lengths), sink = run.plan.schedule, _Measuring(quantities)
    halved, local = Schedule(times, 2 * counts, lengths / 2), run.plan.step_tolerance / 2
    finer = Run(run.problem, dataclasses.replace(run.plan, schedule=halved, step_tolerance=local))
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            finer.deliver(sink)
    except SolverError:
        return {}
    observed = {f"observed {name}": x[0] for name, x in finer.observed.items()}
    return quantities.changes(measured, sink.taken | observed)


def write(ensemble: Ensemble, folder: pathlib.Path, members: range) -> None:
    """Solves `members`, and writes their block, whose bits do not depend on the number of cores."""
    quantities, block, lock = Quantities(ensemble), Block(), threading.Lock()
    waiting: dict[int, Block] = {}

    def solve(number: int) -> None:
        member = _solve(ensemble, quantities, number, advise=number == members.start)
        with lock:
            waiting[number] = member
            while ready := waiting.pop(members.start + len(block.peaks), None):
                block.add(ready, quantities.terms(ready.sums) if ready.sums else None)

    problem = ensemble.problem
    cores.parallel_map(solve, members, resources.threads(problem.samples.size, problem.workers))
    arrays = {f"sum of {key}": value for key, value in block.sums.items()} | {
        "peaks": block.peaks,
        "failure_times": [time for time, _ in block.failures],
        "failure_causes": np.array([cause for _, cause in block.failures], str),
        "warnings": np.array(block.warnings, str),
        "estimate": block.estimate,
    }
    files.write_archive(_path(folder, members), arrays)


def read(folder: pathlib.Path, members: range) -> Block:
    """Reads the stored block of `members`."""
    path = _path(folder, members)
    if not path.exists():
        raise StorageError(f"{path} was not written: do the workers share this folder?")
    try:
        with files.archive(path) as x:
            sums = {key.removeprefix("sum of "): x[key] for key in x if key.startswith("sum of ")}
            failures = list(
                zip(x["failure_times"].tolist(), x["failure_causes"].tolist(), strict=True)
            )
            if len(x["peaks"]) != len(members):
                raise ValueError(f"it holds {len(x['peaks'])} members")
            return Block(
                sums, x["peaks"].tolist(), failures, x["warnings"].tolist(), float(x["estimate"])
            )
    except files.DAMAGE as error:
        raise StorageError(
            f"{path} is damaged ({error}): delete it and run again to remake it"
        ) from error
