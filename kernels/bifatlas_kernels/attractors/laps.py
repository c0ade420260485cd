"""One orbit's laps: their section, marks and figures, and moving the orbit between them."""

import math

import numpy as np

from bifatlas_kernels.attractors import observer
from bifatlas_kernels.attractors.state import MARKS, ORDER, TIGHTEST, UNDERFLOW, Figure, Orbit
from bifatlas_kernels.integrate import history, stepping
from bifatlas_kernels.integrate.history import Stretch
from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.simd import LANES, element, load8

#: A variable is resolved even if it moves this little, relative to the one that moves most.
FAINTEST = 1e-4
SAVED = ORDER  # the shelf after those of the laps' starts
_AGES = np.array([0.0, 0.31, 0.64, 1.0, 0.0, 0.0, 0.0, 0.0])


@inline
def shelf(orbit: Orbit, number: int) -> int:
    return (orbit.s.slots + 1) * (LANES * (1 + number) + orbit.lane)


@inline
def width(orbit: Orbit) -> int:
    return orbit.w.n * orbit.w.samples


@inline
def mark_at(orbit: Orbit, age: int) -> int:
    """Where in `marks` the mark of `age` crossings ago begins."""
    return ((orbit.o.marked - 1 - age) & (MARKS - 1)) * width(orbit)


@inline
def natural(orbit: Orbit, i: int, y: float) -> float:
    return math.exp(y) if orbit.w.logarithmic[i] else y


@inline
def size(orbit: Orbit, i: int) -> float:
    """What a change in a variable is relative to, over this lap."""
    s, w, _, _, _, lane = orbit
    largest = max(abs(w.low[i, lane]), abs(w.high[i, lane]))
    return 1.0 if w.logarithmic[i] else s.floor[i] + largest


@kernel
def sample(orbit: Orbit, variable: int, first: int) -> None:
    """Write a variable's samples into `marks`."""
    s, w, o, _, ring, lane = orbit
    o.marks[first] = s.y[variable, lane]
    if s.terms:
        oldest = history.longest(s, lane)
        values = history.recall(s, ring, lane, variable, load8(_AGES, 0), oldest)
        for k in range(1, w.samples):
            o.marks[first + k] = element(values, k)


@kernel
def mark(orbit: Orbit) -> None:
    orbit.o.marked += 1
    for i in range(orbit.w.n):
        sample(orbit, i, mark_at(orbit, 0) + i * orbit.w.samples)


@kernel
def open_lap(orbit: Orbit) -> None:
    s, w, o, run, ring, lane = orbit
    observer.restart(s, w, lane)
    o.within, o.opened = 0, o.opened + 1
    turn = o.opened % ORDER
    for i in range(w.n):
        o.start[turn, i] = s.y[i, lane]
    o.start_size[turn] = history.save(s, ring, lane, run.reach, ring, shelf(orbit, turn)).size


@kernel
def start_afresh(orbit: Orbit, on_section: bool) -> None:
    """Forget the marks, after the orbit or its section has been moved."""
    s, w, o, _, _, lane = orbit
    o.marked = o.laps = 0
    o.crossed_at, w.armed[lane] = s.steps[lane], 0.0
    if on_section:
        mark(orbit)
    open_lap(orbit)


@kernel
def set_tolerance(orbit: Orbit, tolerance: float) -> None:
    s, w, o, run, _, lane = orbit
    tolerance = s.tolerance[lane] = max(tolerance, TIGHTEST)
    w.depth[lane] = max(30.0 * tolerance, 1e-5 * o.finest)
    i, level = run.which, w.level[lane]
    w.dip[lane] = level - w.depth[lane] * (s.floor[i] + s.relative[i] * abs(level))


@kernel
def set_section(orbit: Orbit, which: int, level: float) -> None:
    s, w, _, run, _, lane = orbit
    run.which, w.which[lane], w.level[lane] = which, which, level
    set_tolerance(orbit, s.tolerance[lane])


@kernel
def measure(orbit: Orbit) -> None:
    """From the lap's range: who is dying out, how far the rest swing, and the marks' units."""
    s, w, o, run, _, lane = orbit
    o.absent, o.swing, o.finest = o.pinned, 0.0, 1.0
    for i in range(w.n):
        y, logarithmic = s.y[i, lane], w.logarithmic[i]
        lost = not logarithmic and w.population[i] and w.low[i, lane] < UNDERFLOW
        run.underflowed |= (lost and not o.pinned >> i & 1) << i
        before = o.start[o.opened % ORDER, i]
        falling = y < before - 1e-5 * (1.0 if logarithmic else before)
        if w.high[i, lane] < o.trace[i] and (falling or lost):
            o.absent |= 1 << i
        elif not o.absent >> i & 1:
            swing = min((w.high[i, lane] - w.low[i, lane]) / size(orbit, i), 1.0)
            o.swing, o.finest = max(o.swing, swing), min(o.finest, swing)
    o.finest = min(o.finest + FAINTEST * o.swing, o.swing) + 1e-200
    newest = mark_at(orbit, 0)
    for i in range(w.n):
        high = w.high[i, lane]
        span = high - w.low[i, lane] + FAINTEST * o.swing * size(orbit, i) + UNDERFLOW
        for k in range(i * w.samples, (i + 1) * w.samples):
            z, scale = o.marks[newest + k], span
            if w.logarithmic[i]:
                scale = min(span, max(1.0, 0.3 * (high - z)))
            elif w.population[i]:
                scale = min(span, abs(z) + UNDERFLOW)
            o.unit[k] = 0.0 if o.absent >> i & 1 else 1.0 / scale


@kernel
def separation(orbit: Orbit, age: int, lag: int, enough: float) -> float:
    """Between a mark and that of `lag` crossings before it; anything above `enough` will do."""
    o, new, old = orbit.o, mark_at(orbit, age), mark_at(orbit, age + lag)
    largest = 0.0
    for k in range(width(orbit)):
        largest = max(largest, abs(o.marks[new + k] - o.marks[old + k]) * o.unit[k])
        if largest > enough:
            break
    return largest


@inline
def distance(orbit: Orbit, lag: int, enough: float) -> float:
    return separation(orbit, 0, lag, enough)


@kernel
def closest_return(orbit: Orbit, most: int) -> tuple[int, float]:
    """The lag, up to `most`, whose mark is nearest to the newest, and how near."""
    best, closest = 1, math.inf
    for lag in range(1, most + 1):
        apart = distance(orbit, lag, closest)
        if apart < closest:
            best, closest = lag, apart
    return best, closest


@kernel
def best_lag(orbit: Orbit, noise: float) -> int:
    """The shortest lag that closes about as well as any."""
    most = min(orbit.o.marked - 1, MARKS // 2)
    _, closest = closest_return(orbit, most)
    enough = 4.0 * closest + noise
    for lag in range(1, most + 1):
        if distance(orbit, lag, enough) <= enough:
            return lag
    return 1


@kernel
def choose_section(orbit: Orbit) -> bool:
    """Move the section if it suits the lap badly, and say whether it moved.

    A level through an equilibrium is best, since a shrinking spiral never leaves it.
    """
    _, w, o, run, _, lane = orbit
    which, best, present = run.which, 0.0, 0.0
    for i in range(w.n):
        score = min((w.high[i, lane] - w.low[i, lane]) / size(orbit, i), 1.0)
        score *= 0.0 if w.high[i, lane] < o.trace[i] else 1.0 if w.runs[i, lane] >= 2 else 1e-3
        if score > best:
            which, best = i, score
        if i == run.which:
            present = score
    which = run.which if present >= 0.05 * best else which
    low, high, now = w.low[which, lane], w.high[which, lane], w.level[lane]
    least, most = natural(orbit, which, low), natural(orbit, which, high)
    level = 0.5 * (least + most)
    if w.logarithmic[which]:
        level = high + math.log(0.5 + 0.5 * math.exp(low - high))
    suits = abs(natural(orbit, which, now) - 0.5 * (least + most)) < 0.35 * (most - least)
    for k in range(o.centres):
        centre = o.centre[k, which]
        room = 1.0 if w.logarithmic[which] else centre if w.population[which] else math.inf
        room = 0.05 * min(high - low, room)
        if low + room < centre < high - room:
            level, suits = centre, abs(centre - now) < 0.1 * room
            if suits:
                break
    if suits and which == run.which:
        return False
    set_section(orbit, which, level)
    return True


@kernel
def save(orbit: Orbit) -> None:
    s, w, o, run, ring, lane = orbit
    for i in range(w.n):
        o.saved[i] = s.y[i, lane]
    o.saved_size = history.save(s, ring, lane, run.reach, ring, shelf(orbit, SAVED)).size


@kernel
def go_back(orbit: Orbit) -> None:
    """Return to the state last saved. `start_afresh` must follow."""
    s, w, o, run, ring, lane = orbit
    for i in range(w.n):
        s.y[i, lane] = o.saved[i]
    s.wanted[lane], o.trapped = run.h, -1
    stepping.begin(s, ring, lane, ring, Stretch(shelf(orbit, SAVED), o.saved_size))


@kernel
def leap(orbit: Orbit, count: int) -> None:
    """Move towards the starts of the last `count` laps, by `weight[1]`, `weight[2]` and so on."""
    s, w, o, run, ring, lane = orbit
    run.h = s.wanted[lane]
    save(orbit)
    go_back(orbit)
    own = Stretch(shelf(orbit, SAVED), o.saved_size)
    for age in range(count):
        turn, weight = (o.opened - age) % ORDER, o.weight[age + 1]
        other = Stretch(shelf(orbit, turn), o.start_size[turn])
        history.blend(s, ring, lane, ring, own, other, weight)
        for i in range(w.n):
            dying = o.absent >> i & 1 and not w.logarithmic[i]
            if not dying and i != run.which:
                s.y[i, lane] += weight * (o.start[turn, i] - o.saved[i])
    start_afresh(orbit, True)


@kernel
def record(orbit: Orbit) -> None:
    """Take this lap's figures, and its end, as the result."""
    s, w, o, run, _, lane = orbit
    run.time, run.absent, run.h = w.elapsed[lane], o.absent, s.wanted[lane]
    for i in range(w.n):
        o.figures[Figure.state.value, i] = s.y[i, lane]
        o.figures[Figure.low.value, i] = w.low[i, lane]
        o.figures[Figure.high.value, i] = w.high[i, lane]
        o.figures[Figure.mean.value, i] = w.integral[i, lane] / run.time
        # A closed lap has 2p rises and falls, or one more where it starts on a slope.
        o.figures[Figure.peaks.value, i] = w.runs[i, lane] // 2
    save(orbit)


@kernel
def discrepancy(orbit: Orbit) -> float:
    """How far this lap's figures are from those recorded, relative to their promised accuracy."""
    _, w, o, run, _, lane = orbit
    worst = abs(w.elapsed[lane] / run.time - 1.0)
    for i in range(w.n):
        if o.absent >> i & 1:
            continue
        low, high = o.figures[Figure.low.value, i], o.figures[Figure.high.value, i]
        least, most = natural(orbit, i, low), natural(orbit, i, high)
        down = natural(orbit, i, w.low[i, lane]) - least
        up = natural(orbit, i, w.high[i, lane]) - most
        faint = FAINTEST * o.swing * (most if w.logarithmic[i] else size(orbit, i))
        span, mean = most - least + faint + UNDERFLOW, o.figures[Figure.mean.value, i]
        drift = abs(w.integral[i, lane] / w.elapsed[lane] - mean)
        worst = max(worst, max(abs(up), abs(up - down), drift) / span)
        if w.population[i]:
            depth = max(1.0, abs(low)) if w.logarithmic[i] else abs(low) + UNDERFLOW
            worst = max(worst, drift / (mean + UNDERFLOW), 0.1 * abs(w.low[i, lane] - low) / depth)
    return worst
