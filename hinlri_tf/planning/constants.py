"""Every number by which the planner decides, with its reason.

They were set on seeds of `studies/checks/cases.py` from 1000 up. The study `planner` moves each of
the policy's, and shows what that does to the work and the errors.
"""

from typing import NamedTuple

# The estimate.

# The coarser run is to have this many times the error of the finer. With less, their distance is a
# small difference of large errors. With more, it overstates the error of a method of higher order.
CONTRAST = 2.4
# Stiff terms often take an order from a method of fourth or fifth, so no more is relied on.
HIGHEST_TRUSTED_ORDER = 3
SAFETY = 1.2  # On top of the margin that the argument in `estimate.margin` gives.
# Modes that turn too fast for both runs err alike. They are taken to err this much, in proportion
# to their norm, as the modes do that only the finer run follows; but in all at most so many times.
SHARED_BIAS, MOST_SHARED_BIAS = 0.4, 10.0
ROUND_OFF = 2e-15  # No estimate is lower.
# Errors past this fall more slowly than their order says. The grid is not blamed for them while
# its outermost modes hold less than that share of them, up to so many times the first guess.
LARGE, LARGE_STEPS = 0.03, 30
UNRELATED = 0.3  # Runs further apart than this say nothing about the error.

# A trial.

PAUSES = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2)  # The shares of a run at which it may be given up.
# So many steps let two runs have coprime counts near the wanted ratio, and so no common resonance.
LEAST_STEPS = 12
OBSERVED_MARKS = 32  # The times at which observables are compared, beside any saved ones.
LEAST_WORK = 3000.0  # Before a pause. Less is done sooner than Python decides about it.
RESOLVING_MARGIN = 1.05  # Rounding to a coprime count must not take the coarser run into resonance.
LOCAL_SHARE = 0.05  # Of the tolerance: the error first allowed to each of varying steps.
LONGEST_VARYING = 8  # A varying step is at most so many times the first guess.

# What the formulas do in time.

PIECE_ACCURACY = 1e-2  # Of the tolerance. A jump takes dozens of pieces, whose errors add up.
PIECE_STEPS = 8  # The fewest steps for each piece of `demands.breaks`.
TAPER_STEPS = 4  # The fewest for each swing of a dispersion that is integrated exactly.
# Steps are graded if even ones would be so many times as numerous, and take more than a few pieces.
GRADING_GAIN, FEW_PIECES = 4, 32

# The grid.

# On a generous grid: the share of the tolerance for time stepping, and the most that is cut off,
# over the norm in the outermost modes. A spectrum that falls steadily leaves about a tenth.
STEPPING_SHARE, CUT_OFF = 0.8, 0.4
# It is given up after so many trials that crowded it, or that failed in any way.
MOST_CROWDED, MOST_LOST = 2, 3
PROVISIONAL_SETUP = 0.05  # What a recording counts for there.
# The scout moves on when this share of the norm is in the outermost modes. Less would take it
# steps as careful as the solve's.
SCOUTED_SPILL = 1e-3
SCOUTED_NOISE = 1e-3  # Of that share: each step's error, which must not itself crowd the grid.
SCOUTING_WORK = 3e6  # A few seconds.
SCOUTING_SETUP = 30  # What a new grid costs, in steps.
# A singularity takes so many finer grids, the last two within this share of the time so far.
SINGULAR_GRIDS, SINGULAR_SPREAD = 3, 0.1
SLOW_TAIL = 5.0  # A field is not smooth if twice the digits take so many times the modes.
LEAST_FINER = 1.2  # On an axis that seems to be resolved, the grid that checks it.
SLOW_ORDER = 3.0  # A smooth solution's error falls faster than this power of the points.
# While it falls more slowly, the most work for one run in each dimension, and for the forecast one.
GRID_WORK, HOPELESS_WORK = {1: 3e6, 2: 2e7, 3: 4e7}, 1e8
NEAR_MISS = 10.0  # The largest grid is returned, with a warning, if it misses by less than this.

# The survey.

ROUGH_REACH = 0.8  # A field is rough if modes that matter lie past this share of the grid's top.
# What matters of a medium's first scattering, over the tolerance: a pulse may have yet to reach it.
MEDIUM_SHARE = 0.03
# Radians of the fastest mode that matters, from which following it costs more than an LRI's step.
MANY_TURNS = 1e4
FAST_TURNS = 10.0  # Radians, from which a mode counts as fast.
PACKET_RISE = 8.0  # Of the power, from one octave of fast modes to the next, in a wave packet.
FIRST_WORK = 1200.0  # What a trial costs in Python. No first trial, or rise, saves less than that.
# The work of recording a step, for one more method or grid. A canonical equation's recordings serve
# all coefficients and boxes, and are not counted.
RECORDING = 7e4
CORRECTOR_RECORDINGS = 4  # What that of a corrected step is worth, which each band needs anew.
# A first trial's steps over those that its order suggests. Splittings have small error constants.
FIRST_STEPS = {"strang": 0.2, "split4": 0.33}
BAND_EDGE = 2.0  # A spectrum ends sharply if its fastest mode turns less over its typical ones.
BAND_START = 3.0  # The steps that resolve such a band's products, over a first trial's.
# Past this nonlinear change, a long step's resonance can lift a faint mode to the tolerance.
UNSTABLE_CHANGE = 12.0
MOST_MULTIPLIED = 2**23  # On more modes, a splitting is Strang's, which holds only one multiplier.
LEAST_PADDED = 500  # On fewer modes, a leaner padding saves less than its recording costs.
# No estimate sees what aliases in an inner product and back again in an outer one. With such nested
# products padding is in full, and a grid goes unpadded only for initial fields that keep to this
# share of it, whose products it holds. `Thrift.aliased` is then at most the tolerance itself.
NESTED_EDGE, NESTED_ALIASED = 0.5, 1.0


class Thrift(NamedTuple):
    """What a method that only samples the nonlinear term may save on the grid.

    Attributes:
      spill: Of the tolerance: the norm that may reach the outermost modes of a narrower grid...
      aliased: ...and of the whole one, with no padding. What aliases is some hundred times less.
      padding: That of the last grid. None is the full.
    """

    spill: float
    aliased: float
    padding: float | None


# From the boldest. The next is taken when more steps do not lower the error.
THRIFT = (Thrift(0.25, 10.0, 1.25), Thrift(1e-3, 0.0, 1.5), Thrift(0.0, 0.0, None))


class Policy(NamedTuple):
    """The policy's numbers."""

    # The share of the tolerance to aim for. A miss costs a whole trial, and a margin little.
    aim: float = 0.55
    # Errors grow like a power of the time: nearly 1 where they add up, and less on a rough field,
    # where they add at random and start with a jump.
    smooth_growth: float = 0.8
    rough_growth: float = 0.3
    growth_spread: float = 0.3  # How far off that power may be, or the one that has been seen.
    caution: float = 1.15  # The power to which a rise is taken, if its trial was given up early.
    rough_order: float = 1.3  # The lowest order that is expected of a rough field.
    # Bounds on the rise of the steps from trial to trial. A smaller one is lost in the scatter of
    # errors, and a forecast of a larger one is no longer worth much.
    least_rise: float = 1.2
    most_rise: float = 6.0
    blind_rise: float = 3.0  # After a trial that failed, or whose runs were unrelated.
    # Errors that fall more slowly than this power of the steps are not the steps' doing.
    stalled_order: float = 0.5
    futile_rise: float = 10.0  # If so many times the steps do no better, it is round-off.
    # A trial under way is left only for one that promises to be so many times cheaper, since a
    # forecast is less sure than what has been seen.
    incumbency: float = 1.5
    # The work left from which other methods are worth a trial, and the share of it that they get.
    entry_work: float = 8000.0
    entry_share: float = 0.7
    # A first guess that was further off shows a weakness of its method, which others may lack.
    most_surprise: float = 12.0
    entry_setups: float = 6.0  # The work left must also be worth so many recordings.
    # An error that grows so many times from one pause to the next may be that of chaos, which
    # amplifies round-off. It is taken for that after a few seconds' work, and so many steps.
    chaotic_growth: float = 1e4
    chaotic_work: float = 3e6
    chaotic_steps: float = 3e4
    # A blow-up is reported once so many trials have failed at one time, give or take this share of
    # it, and the last saw the norm grow so many times. A field that only grows can be too stiff.
    blow_up_trials: int = 3
    blow_up_spread: float = 0.01
    blow_up_growth: float = 300.0


POLICY = Policy()
