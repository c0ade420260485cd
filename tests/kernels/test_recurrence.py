"""The judge of flows, fed with the returns of maps whose answers are known."""

import math
import subprocess
import sys

import numpy as np
import pytest

from bifatlas_kernels.jit import entry
from bifatlas_kernels.outcomes import Outcome
from bifatlas_kernels.recurrence import attraction, closure, cycles, lyapunov, returns
from bifatlas_kernels.recurrence.cycles import Request


@entry
def begin(search, stretch, length):
    cycles.begin(search, 1, 0, closure.LOOSEST, 0.0, 0.0)
    lyapunov.begin(stretch, length)


@entry
def append(held, point, afresh):
    if afresh:
        returns.forget(held)
    room = returns.append(held)
    for k in range(held.width):
        room[k] = point[k]


@entry
def judge(search, discrepancy):
    request = cycles.judge(search, discrepancy)
    return cycles.hasten(search, search.miss) if request == Request.hasten else request


@entry
def note_cycle(search):
    attraction.note_cycle(search.attraction)
    return closure.perturbation_size(search.closure)


@entry
def note_perturbed(search):
    attraction.note_perturbed(search.attraction)


@entry
def judge_exponent(stretch, time, growth):
    return lyapunov.judge(stretch, time, growth, math.nan)


class MapSource:
    """A source of returns in which every iterate of a map on a line or a circle is one."""

    def __init__(self, function, slope, x, embed=lambda x: [x]):
        self.function, self.slope, self.embed = function, slope, embed
        width = len(embed(x))
        self.search = cycles.CycleSearch(width=width)
        self.returns = self.search.returns
        self.stretch = lyapunov.Lyapunov(returns=self.returns, width=width)
        begin(self.search, self.stretch, 2048)
        self.start_afresh(x)

    def start_afresh(self, x):
        self.lap, self.starts = [x], [x]
        append(self.returns, np.array(self.embed(x)), True)

    def iterate(self):
        self.lap.append(self.function(self.lap[-1]))
        append(self.returns, np.array(self.embed(self.lap[-1])), False)

    def measure(self):
        """Set the metric from the lap so far. Its figures are its extremes."""
        points, metric = np.array([self.embed(x) for x in self.lap]), self.returns.metric
        span = np.ptp(points, axis=0).max() + 1e-200
        metric.swing = metric.finest = min(span / abs(points).max(), 1)
        metric.unit[:] = 1 / span
        return np.array([points.min(axis=0), points.max(axis=0)])

    def seek_cycle(self):
        search, recorded = self.search, 0
        while search.outcome == Outcome.running:
            self.iterate()
            x, figures = self.lap[-1], self.measure()
            request = judge(search, abs((figures - recorded) * self.returns.metric.unit).max())
            if search.keep:
                recorded, self.recorded_end = figures, x
            if request == Request.next_lap:
                self.lap, self.starts = [x], [x, *self.starts[:3]]
            elif request == Request.extrapolate:
                aim = search.accelerator.extrapolant
                self.start_afresh(
                    np.dot(aim.weight[: aim.order + 1], [x, *self.starts[: aim.order]])
                )
            elif request == Request.perturb:
                self.start_afresh(self.recorded_end)
                self.start_afresh(
                    self.recorded_end + note_cycle(search) / self.returns.metric.unit[0]
                )
                note_perturbed(search)
            elif request != Request.nothing:
                self.start_afresh(self.recorded_end if request == Request.go_back else x)
        return Outcome(search.outcome)

    def measure_exponent(self):
        self.start_afresh(self.lap[-1])
        outcome, growth = Outcome.running, 0.0
        while outcome == Outcome.running:
            growth += math.log(abs(self.slope(self.lap[-1])))
            self.iterate()
            if len(self.lap) % 64 == 0:
                self.measure()
            outcome = judge_exponent(self.stretch, float(len(self.lap)), growth)
        return outcome


def logistic(r):
    return MapSource(lambda x: r * x * (1 - x), lambda x: r * (1 - 2 * x), 0.3)


def circle(rotation, k):
    """Arnold's family, on the lift of a circle of length 2π."""
    return MapSource(
        lambda x: x + 2 * math.pi * rotation - k * math.sin(x),
        lambda x: 1 - k * math.cos(x),
        0.3,
        embed=lambda x: [math.cos(x), math.sin(x)],
    )


@pytest.mark.parametrize("r", [1.5, 2.8])
def test_a_fixed_point_is_steady(r):
    source = logistic(r)
    assert source.seek_cycle() == Outcome.stalled
    assert source.lap[-1] == pytest.approx(1 - 1 / r, rel=1e-7)


@pytest.mark.parametrize(("r", "period"), [(3.1, 2), (3.4, 2), (3.5, 4), (3.56, 8), (3.835, 3)])
def test_cycles_have_their_periods(r, period):
    source = logistic(r)
    assert source.seek_cycle() == Outcome.cycle
    assert source.returns.lag == period * source.search.closure.repeats


@pytest.mark.parametrize("r", [3.001, 3.02, 3.44])
def test_a_slow_cycle_has_its_points_and_its_multiplier(r):
    source = logistic(r)
    assert source.seek_cycle() == Outcome.cycle
    half_width, search = math.sqrt((r - 3) * (r + 1)) / (2 * r), source.search
    assert source.returns.lag == 2 * search.closure.repeats
    assert abs(source.recorded_end - (r + 1) / (2 * r)) == pytest.approx(half_width, rel=1e-4)
    multiplier = (4 + 2 * r - r * r) ** search.closure.repeats
    assert search.attraction.rate == pytest.approx(1 - abs(multiplier), rel=0.1)


def test_chaos_has_the_known_exponent():
    source = logistic(4.0)
    assert source.seek_cycle() == Outcome.aperiodic
    assert source.measure_exponent() == Outcome.chaos
    assert abs(source.stretch.exponent - math.log(2)) < 4 * source.stretch.error < 0.02


def test_an_irrational_rotation_is_a_torus():
    source = circle((math.sqrt(5) - 1) / 2, 0.5)
    assert source.seek_cycle() == Outcome.aperiodic
    assert source.measure_exponent() == Outcome.torus
    assert abs(source.stretch.exponent) < 1e-3


def test_a_locked_rotation_is_a_cycle():
    source = circle(0.5, 0.8)
    assert source.seek_cycle() == Outcome.cycle
    assert source.returns.lag == 2 * source.search.closure.repeats


def test_the_judge_imports_no_source_of_returns():
    script = (
        "import sys\n"
        "from bifatlas_kernels.recurrence import cycles, lyapunov\n"
        "loaded = {name.split('.')[1] for name in sys.modules if 'bifatlas_kernels.' in name}\n"
        "allowed = {'recurrence', 'vector', 'jit', 'linking', 'outcomes'}\n"
        "sys.exit(', '.join(loaded - allowed) or None)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
