"""Steps an equation through a window of times, with the derivatives of its solution.

A flow takes and gives each unknown's modes on the data's grid, whatever grid it steps on.
"""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hinlri_tf import planning
from hinlri_tf.engines.native.control import Stream
from hinlri_tf.engines.native.program import Program, Row
from hinlri_tf.equations import Equation, linear, recognition
from hinlri_tf.fitting.snapshots import Snapshots
from hinlri_tf.fitting.unknowns import Unknowns
from hinlri_tf.model import store
from hinlri_tf.running import cost
from hinlri_tf.running.plan import Plan, Schedule
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.sinks import Memory
from hinlri_tf.schemes import SCHEMES
from hinlri_tf.spectral import Box, Shape, Tensor, ops
from hinlri_tf.spectral.tangents import Dual, tangents_of, value_of
from hinlri_tf.support import cores
from hinlri_tf.support.errors import SolverError

_WEIGHTS_AT_ONCE, _STATES_AT_ONCE = 24, 12  # The most tangents that one recorded program carries.
_UNIT_WORK = 0.004  # The counted work of one unit of a network at one point.
_NUDGE, _RESPONSE = (
    1e-6,
    1e-5,
)  # A finite difference's relative step, and the most it should change.

Job = Callable[[], np.ndarray]  # Gives modes (rows, times, unknowns, modes).


class Resolution(NamedTuple):
    """The points on each axis, and the longest step."""

    shape: Shape
    dt: float


class Flow(abc.ABC):
    """The solutions of the equation with given weights. One that blows up is NaN."""

    order: int  # The power of the step with which the error falls.

    def __init__(self, unknowns: Unknowns, snapshots: Snapshots, weights: np.ndarray) -> None:
        self.unknowns, self.snapshots = unknowns, snapshots
        system = unknowns.system(weights)
        self.equation = Equation(system, snapshots.shape, snapshots.real)

    def grid(self, shape: Shape) -> Box:
        """The modes of one field on `shape` points."""
        return Box.of(shape, self.equation.real)

    @abc.abstractmethod
    def work(self, at: Resolution, times: np.ndarray, tangents: int) -> float:
        """The counted work of a run through `times` with so many `tangents`."""

    @abc.abstractmethod
    def solved(
        self, at: Resolution, weights: np.ndarray, start: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """The modes (times, unknowns, modes) on `grid(at.shape)`, from `start` at `times[0]`."""

    @abc.abstractmethod
    def tangents(
        self,
        at: Resolution,
        weights: np.ndarray,
        start: np.ndarray,
        times: np.ndarray,
        directions: np.ndarray,
    ) -> list[Job]:
        """Jobs that give the derivatives of `solved`: in each weight, then along `directions`.

        Each of `directions` is a change of `start`.
        """


class Classical(Flow):
    """Krogstad's or Lawson's steps, recorded once with the weights as inputs and exact tangents."""

    order = 4

    def __init__(self, unknowns: Unknowns, snapshots: Snapshots, weights: np.ndarray) -> None:
        super().__init__(unknowns, snapshots, weights)
        self.scheme = SCHEMES["krogstad"]
        self._program = functools.cache(self._recorded)

    def work(self, at: Resolution, times: np.ndarray, tangents: int) -> float:
        grid, steps = self.equation.grid(*at.shape), Schedule.of(times, at.dt).counts.sum()
        units = sum(getattr(x, "bias", np.zeros(0)).size for x in self.unknowns.parts.values())
        network = 4 * _UNIT_WORK * units * math.prod(grid.points(self.equation.degree))
        each = cost.of_step(self.equation, grid, self.scheme)
        return float(steps * (each * (1 + tangents) + network * (1 + tangents / _STATES_AT_ONCE)))

    def _recorded(self, shape: Shape, seeds: range, carried: int) -> Program:
        """The program for tangents in the weights `seeds`, or else for `carried` of the state."""
        grid, keys = self.equation.grid(*shape), seeds or range(carried)

        def steps(
            given: Stream, out: Stream, tau: Tensor, stride: Tensor, count: Tensor, *weights: Tensor
        ) -> list[Tensor]:
            equation = self.unknowns.traced(self.equation, weights, seeds)
            step = self.scheme.build(equation, grid, tau)

            def one_step(left: Tensor, c: Tensor, *tangents: Tensor) -> list[Tensor]:
                c = step(Dual(c, dict(zip(keys, tangents, strict=True))) if keys else c)
                return [left - 1, value_of(c), *(tangents_of(c)[key] for key in keys)]

            def one_interval(left: Tensor, *rows: Tensor) -> list[Tensor]:
                rows = ops.while_loop(lambda left, *_: left > 0, one_step, [stride, *rows])[1:]
                for row in rows:
                    out.write(row)
                return [left - 1, *rows]

            rows = [given.read() for _ in range(1 + len(keys))]
            return list(ops.while_loop(lambda left, *_: left > 0, one_interval, [count, *rows])[:1])

        states = [Row(grid.size, is_complex=True, streamed=True)] * 2
        return Program(steps, [*states, *[Row()] * (3 + self.unknowns.first.size)])

    def _run(
        self,
        at: Resolution,
        weights: np.ndarray,
        starts: np.ndarray,
        times: np.ndarray,
        seeds: range,
    ) -> np.ndarray:
        """The modes (rows, times, unknowns, modes) from `starts`: a state and its tangents."""
        grid, one = self.equation.grid(*at.shape), self.grid(at.shape)
        with cores.exclusive():
            program = self._program(at.shape, seeds, 0 if seeds else len(starts) - 1)
            parts = self.equation.linear(grid)
        fields = linear.apply(
            parts.inverse, list(self.snapshots.grid.resize(starts, one).swapaxes(0, 1))
        )
        out = np.empty((times.size, len(starts), grid.size), complex)
        out[0] = grid.join(fields, times[0] * (np.arange(len(starts)) == 0)[:, None])
        for first, count, stride, dt in Plan(self.scheme, Schedule.of(times, at.dt), ()).segments:
            program(out[first], out[first + 1 :], dt, stride, count, *weights)
        with np.errstate(all="ignore"):
            return np.stack(linear.apply(parts.basis, grid.split(out.swapaxes(0, 1))[0]), 2)

    def solved(
        self, at: Resolution, weights: np.ndarray, start: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self._run(at, weights, start[None], times, range(0))[0])

    def tangents(
        self,
        at: Resolution,
        weights: np.ndarray,
        start: np.ndarray,
        times: np.ndarray,
        directions: np.ndarray,
    ) -> list[Job]:
        def job(seeds: range, changes: np.ndarray) -> np.ndarray:
            rows = np.zeros((1 + (len(seeds) or _STATES_AT_ONCE), *start.shape), complex)
            rows[0], rows[1 : 1 + len(changes)] = start, changes
            return self._run(at, weights, rows, times, seeds)[1 : 1 + (len(seeds) or len(changes))]

        chunks = np.array_split(np.arange(weights.size), -(-weights.size // _WEIGHTS_AT_ONCE))
        jobs = [functools.partial(job, range(x[0], x[-1] + 1), directions[:0]) for x in chunks]
        firsts = range(0, len(directions), _STATES_AT_ONCE)
        return [
            *jobs,
            *(
                functools.partial(job, range(0), directions[i : i + _STATES_AT_ONCE])
                for i in firsts
            ),
        ]


class LowRegularity(Flow):
    """The low-regularity step on the data's own grid, for rough fields.

    That step is derived from the coefficients' values, so its tangents are finite differences.
    """

    order = 1

    def __init__(self, unknowns: Unknowns, snapshots: Snapshots, weights: np.ndarray) -> None:
        super().__init__(unknowns, snapshots, weights)
        self._system = functools.lru_cache(maxsize=2 * weights.size + 2)(
            lambda weights: recognition.with_recognition(unknowns.system(np.array(weights)))
        )
        problem = self.problem(weights, snapshots.at(0, 0).modes[None], snapshots.runs[0].times)
        self._stepped = problem.equation
        self._method = "hinlri" if store.is_shipped(problem.equation) else "midpoint"

    def problem(self, weights: np.ndarray, starts: np.ndarray, times: np.ndarray) -> Problem:
        """The problem of the batch `starts` (members, unknowns, modes)."""
        snapshots, system = self.snapshots, self._system(tuple(weights))
        samples = snapshots.grid.to_physical(starts, snapshots.shape).reshape(
            *starts.shape[:2], *snapshots.shape
        )
        initial = {
            name: u.real if name in snapshots.real else u
            for name, u in zip(system.names, samples.swapaxes(0, 1), strict=True)
        }
        return Problem(
            system, initial, True, times, snapshots.shape, 1e-4, {}, np.zeros(0), workers=1
        )

    def work(self, at: Resolution, times: np.ndarray, tangents: int) -> float:
        steps, grid = Schedule.of(times, at.dt).counts.sum(), self._stepped.grid(*at.shape)
        each = cost.of_run(self._stepped, grid, SCHEMES["midpoint"], 1.0, steps)
        return each * (1 + tangents) * (4 if self._method == "hinlri" else 1)

    def _run(
        self, at: Resolution, weights: np.ndarray, starts: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        memory, size = Memory(), (len(starts), times.size, -1)
        try:
            problem = self.problem(weights, starts, times).but(
                dt=at.dt, method=self._method, native=True
            )
            planning.solve_into(memory, problem)
        except (SolverError, ValueError):
            return np.full((len(starts), times.size, *starts.shape[1:]), np.nan, complex)
        fields = [memory.fields[name].reshape(size) for name in problem.system.names]
        return self.snapshots.modes_of(np.stack(fields, 2))

    def solved(
        self, at: Resolution, weights: np.ndarray, start: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self._run(at, weights, start[None], times)[0])

    def tangents(
        self,
        at: Resolution,
        weights: np.ndarray,
        start: np.ndarray,
        times: np.ndarray,
        directions: np.ndarray,
    ) -> list[Job]:
        def in_a_weight(index: int) -> np.ndarray:
            unit, step = np.arange(weights.size) == index, _NUDGE * (abs(weights[index]) or 1.0)
            base = self._run(at, weights, start[None], times)
            for _ in range(2):  # The phases of fast modes can need a far smaller step.
                change = self._run(at, weights + step * unit, start[None], times) - base
                response, derivative = np.linalg.norm(change) / np.linalg.norm(base), change / step
                if not response > _RESPONSE:
                    break
                step *= 0.1 ** math.ceil(math.log10(response / _RESPONSE))
            return np.asarray(derivative)

        def along(changes: np.ndarray) -> np.ndarray:
            step = _NUDGE * np.linalg.norm(start) / np.linalg.norm(changes[0])
            found = self._run(
                at, weights, np.concatenate([start[None], start + step * changes]), times
            )
            return np.asarray((found[1:] - found[0]) / step)

        chunks: Sequence[np.ndarray] = np.array_split(directions, 4) if len(directions) else []
        jobs = [functools.partial(in_a_weight, index) for index in range(weights.size)]
        return [*jobs, *(functools.partial(along, x) for x in chunks if len(x))]
