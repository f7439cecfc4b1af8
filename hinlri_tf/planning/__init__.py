"""The choice of a method, a step and a grid that meet a tolerance."""

from hinlri_tf.planning import grid, search
from hinlri_tf.running.problem import Problem
from hinlri_tf.running.run import Run
from hinlri_tf.running.sinks import Sink


def solve_into(sink: Sink, problem: Problem) -> Run:
    """Finds what a problem leaves open, and gives a sink the run. Every solve passes here."""
    run = search.planned(problem, sink.room) if problem.shape else grid.refined(problem, sink.room)
    run.deliver(sink)
    return run
