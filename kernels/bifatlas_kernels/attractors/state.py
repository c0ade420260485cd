"""What is known of an orbit while it is followed, and what is reported when it ends.

A *lap* is the stretch of orbit over `lag` upward crossings of a level, the *section*. States are in
the integrated coordinates, which are logarithms for some populations.
"""

from enum import IntEnum
from typing import NamedTuple

from bifatlas_kernels import limits
from bifatlas_kernels.jit import Array, Struct, struct
from bifatlas_kernels.simd import LANES

_N = limits.VARIABLES + 2
#: Values per variable that stand for a delay equation's state: now, and three from its past.
SAMPLES = 4
#: Crossings that are remembered. A cycle may take half as many to close.
MARKS = 256
#: The most equilibria whose neighbourhoods one orbit watches.
LANDMARKS = 8
BATCHES = 32
#: The most multipliers that are fitted, which is also how many laps' starts are kept.
ORDER = 4
#: Stretches that a start can be interpolated from, beside its own.
OTHERS = 3
#: The loosest and tightest error per step, relative to a variable's size.
LOOSEST, TIGHTEST = 3e-7, 1e-14
#: Below this a population that is not integrated in logarithms loses its relative accuracy.
UNDERFLOW = 1e-280
#: The logarithm that stands for a population of 0.
LOG_OF_ZERO = -1e30
#: A falling population below this share of its usual size is dying out.
TRACE = 1e-9


class Outcome(IntEnum):
    """Every way in which following an orbit can end."""

    running = 0
    captured = 1  # it entered the neighbourhood of a stable equilibrium
    stalled = 2  # it stopped moving, somewhere else
    cycle = 3
    aperiodic = 4  # it goes on without closing, and needs a Lyapunov exponent
    torus = 5
    chaos = 6
    unsettled = 7  # the exponent was measured on a stretch that closed or was still changing
    collapse = 8
    unbounded = 9
    stiff = 10
    overflow = 11  # of the history's ring
    budget = 12
    singular = 13
    neutral = 14
    no_convergence = 15
    heteroclinic = 16


class Phase(IntEnum):
    approach = 0
    confirm = 1  # a lap has closed; is the next the same at a tighter tolerance?
    probe = 2  # the orbit has been kicked off the cycle; how fast does it return?
    survey = 3  # no lap closes; how far does the orbit range?
    tangent = 4


class Figure(IntEnum):
    """The rows of an orbit's figures, with a column per variable."""

    state = 0
    low = 1
    high = 2
    mean = 3  # of the variable itself, never of its logarithm
    peaks = 4


FIGURES = len(Figure)

#: An orbit to follow. The kernel writes the result over it, which can then seed another orbit.
RUN = struct(
    cell=int,
    outcome=int,
    first=int,  # the stretch of history in the pool; with size 0 it is constant
    size=int,
    other_first=(int, OTHERS),  # further stretches, to be mixed in by `share`
    other_size=(int, OTHERS),
    share=(float, OTHERS),
    reach=float,  # how much history to save
    which=int,  # the section's variable
    on_section=int,
    lag=int,
    patience=float,  # steps to wait for a crossing
    h=float,
    tolerance=float,
    gap=float,  # 1 - |largest multiplier|
    margin=float,  # if positive, a lap that closes to within this is the cycle
    crossings=int,  # if positive, the length of the stretch for a Lyapunov exponent
    landmark=int,  # that captured the orbit
    absent=int,  # populations that die out, as bits
    repeats=int,  # periods in a lap
    time=float,  # of the lap or stretch that the figures describe
    exponent=float,
    exponent_error=float,
    steps=float,
    stiff_steps=float,
    underflowed=int,
    implicit=int,  # these three are the caller's
    tries=int,
    room=int,
)


class Cells(NamedTuple):
    """Per cell, but for the landmarks: cell k has those from first[k] up to first[k + 1]."""

    coefficients: Array
    delays: Array
    trace: Array  # per variable, the level below which a falling population is dying out
    first: Array
    is_centre: Array  # whether cycles may surround the landmark
    is_weak: Array  # whether its trap holds only what is seen to creep towards it
    landmarks: Array  # (landmarks, 3, variables): the equilibrium, and the corners of its trap


#: Running figures of every lane's present lap.
WATCH = struct(
    n=int,
    samples=int,
    planar=int,
    mortal=int,  # whether there is an extinction threshold
    budget=float,
    pooled=int,  # pieces of the pool in use
    logarithmic=(int, _N),
    population=(int, _N),
    threshold=(float, _N),  # a population below this is held at 0; -inf for none
    bound=(float, _N),
    which=(float, LANES),
    level=(float, LANES),
    dip=(float, LANES),  # a crossing counts only after a visit below this
    armed=(float, LANES),
    elapsed=(float, LANES),
    unclear=(float, LANES),  # whether the step must be searched for turns
    depth=(float, LANES),  # of the shallowest turn that is not noise, relative to the variable
    lowest=(float, _N, LANES),  # allowed
    low=(float, _N, LANES),
    high=(float, _N, LANES),
    integral=(float, _N, LANES),
    top=(float, _N, LANES),  # since the last turn
    bottom=(float, _N, LANES),
    direction=(float, _N, LANES),
    runs=(float, _N, LANES),  # rises and falls
)

_M = SAMPLES * limits.VARIABLES

#: One lane's progress. A *mark* is the sampled state at a crossing.
PROGRESS = struct(
    phase=int,
    marked=int,  # crossings since the orbit was last moved or the section changed
    within=int,  # crossings in this lap
    laps=int,
    crossings=int,
    progressed=int,  # `crossings` when the orbit last got somewhere
    closest=float,
    smallest=float,
    largest=float,
    crossed_at=float,  # steps, and stiff steps, at the last crossing
    stiff_at=float,
    choices=int,  # changes of section left
    swing=float,  # the largest and smallest relative range of a variable
    finest=float,
    absent=int,
    pinned=int,
    ceiling=float,  # of the tolerance
    gap=float,
    widest_gap=float,  # that a probe's weak response allows
    slope=float,
    sensitivity=float,
    parting=float,  # from the recorded lap's end to the nearest other mark of its cycle
    proven=int,  # whether `gap` and `sensitivity` come from a probe
    anchored=int,
    trust=float,
    leap_miss=float,
    deepest=float,  # of the logarithms that have come back
    deepenings=int,
    kick=float,
    offset=float,  # just after the kick; `left` of it remains, after shrinking by `fastest` a lap
    left=float,
    fastest=float,
    probed_gap=float,  # from the last, larger kick
    undoable=int,  # laps for which a bad end is blamed on the last jump or kick
    recorded_miss=float,
    recorded_tolerance=float,
    opened=int,  # laps, which take turns in `start` and on the shelves
    start_size=(int, ORDER),
    saved_size=int,
    traps=int,
    centres=int,
    trapped=int,
    trapped_at=float,
    weak=int,  # traps, as bits
    nearings=int,  # checks in a row at which the orbit had crept towards a weak equilibrium
    apart=(float, _N),
    growth=float,
    turning=int,  # batches at whose end the marks were moving round a curve
    trap_row=(int, LANDMARKS),
    trap=(float, LANDMARKS, 3, _N),
    centre=(float, LANDMARKS, _N),
    trace=(float, _N),
    start=(float, ORDER, _N),
    weight=(float, ORDER + 1),
    normal=(float, ORDER + 1, ORDER + 1),
    roots=(complex, ORDER),
    saved=(float, _N),
    figures=(float, FIGURES, _N),
    unit=(float, _M),  # scales each sample so that the lap's range is about 1
    shift=(float, _M),  # over the last lap
    earlier_shift=(float, _M),
    anchor=(float, _M),  # the start of an earlier lap, and that lap's shift
    anchor_shift=(float, _M),
    spread=(float, 2, 2, _M),  # per half of a long stretch, the marks' least and greatest
    batch=(float, BATCHES + 1, 3),  # time, growth and volume
    marks=(float, MARKS * _M),
)


class Orbit(NamedTuple):
    """Everything about the orbit in one lane."""

    s: Struct  # STEPPER
    w: Struct  # WATCH
    o: Struct  # PROGRESS
    run: Struct
    ring: Array  # the lanes' rings, and after them the shelves of each
    lane: int
