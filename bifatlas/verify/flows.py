"""Stretches of orbit from other people's solvers: scipy's LSODA, and JiTCDDE for delays.

Everything here is in working coordinates, which are logarithms for populations.
"""

import functools
import math
import operator
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline, PPoly

from bifatlas.verify.equations import Equations, Floats, Undecided
from bifatlas.verify.units import units_of

#: A step this small beside the time elapsed means that the orbit has met a singularity.
_SMALLEST_STEP = 1e-13
#: Stands for a rate that is not finite, and makes the solver reject the step.
_NOT_FINITE = 1e100
#: In one step a logarithm may rise by this much, unless that of its relative size stays `_RARE`.
_MAX_RISE, _RARE = 8.0, -80.0

#: LSODA has lost its way if a step is this share of the last, as after a trial far into overflow.
_COLLAPSED_STEP = 1e-7
#: A step of less than this share of the last, up to a restart, would only upset the spline.
_SLIVER = 1e-3
#: A history has this many nodes more than its steps ask.
#: At time 0, this share of the fastest time scale stands for the time elapsed.
_SPARE_NODES, _FIRST_STEP = 6, 1e-20

#: The time and the state after each step of a solver.
Steps = Iterator[tuple[float, list[float]]]


class InitialData(NamedTuple):
    """Where an orbit goes on from: states at times that end at 0. An ODE has only that one."""

    times: Floats
    states: Floats


class Segment:
    """A spline through a solver's steps. It `stalled` if the solver could go no further."""

    def __init__(self, times: Floats, states: Floats, stalled: bool = False) -> None:
        self.times, self.states, self.stalled = times, states, stalled
        self.end = float(times[-1])

    @functools.cached_property
    def spline(self) -> CubicSpline:
        return CubicSpline(self.times, self.states)

    def component(self, index: int) -> PPoly:
        return PPoly.construct_fast(self.spline.c[..., index].copy(), self.times, False)

    def since(self, time: float) -> Floats:
        return self.states[max(0, np.searchsorted(self.times, time) - 1) :]

    def crossings(self, index: int, level: float, turn: float = 0.0) -> Floats:
        """The positive times at which a variable rises through a level.

        An angle that rotates by the signed `turn` passes the level in that direction on every turn.
        """
        values = self.states[:, index]
        passed = np.floor((values - level) / turn) if turn else np.where(values < level, -1, 0)
        counts = np.where(self.times[:-1] >= 0, np.diff(passed).clip(min=0), 0).astype(int)
        k = np.repeat(np.arange(counts.size), counts)
        levels = level + turn * (passed[k] + 1 + np.arange(k.size) - np.searchsorted(k, k))
        low, high = self.times[k], self.times[k + 1]
        times = low + (high - low) * (levels - values[k]) / (values[k + 1] - values[k])
        for _ in range(3 if k.size else 0):
            step = (self.spline(times)[:, index] - levels) / self.spline(times, 1)[:, index]
            times = np.clip(times - np.nan_to_num(step), low, high)
        return times


class OdeFlow:
    """The orbits of one cell whose delays are all 0.

    Tolerances are absolute, in `units` of each variable, so that a tiny cycle is as well resolved
    as a large one.
    """

    #: Good enough to find where an orbit goes.
    search_tolerance = 1e-7
    #: A cycle is measured at each of these in turn, until two agree.
    tolerances: tuple[float, ...] = (1e-8, 1e-10, 1e-12, 1e-13)
    #: The most steps in search of one orbit's end, and for all that is done in one cell.
    budget, cell_budget = 1_000_000, 4_000_000

    def __init__(self, equations: Equations, parameters: Floats) -> None:
        self.equations, self.parameters = equations, parameters.tolist()
        self.populations = equations.populations
        self.delays = np.array(equations.delays(parameters), float)
        self.memory = float(self.delays.max(initial=0))
        self._sources = [term.variable for term in equations.model.delayed]
        self.units = units_of(equations.model, parameters)
        self.steps_taken = 0

    def natural(self, states: Floats) -> Floats:
        return np.where(self.populations, np.exp(states), states)

    def nodes(self, path: Segment, time: float, fine: bool = False) -> Floats:
        """Times before 0 that are dense enough to hold the history that ends at `time`."""
        return np.zeros(1)

    def history(self, path: Segment, time: float, fine: bool = False) -> InitialData:
        """The history that ends at `time`, with its angles turned back into their ranges."""
        nodes = self.nodes(path, time, fine)
        states = path.spline(time + nodes)
        return InitialData(nodes, states - self.units.beyond(states[-1]))

    def beside(self, histories: Floats, state: Floats) -> Floats:
        """Histories (..., nodes, n), each turned to end on the same turn as a state."""
        return histories - self.units.turns(histories[..., -1:, :] - state)

    def exact_states(self, path: Segment, times: Floats, tolerance: float, units: Floats) -> Floats:
        """A history at the solver's own accuracy, which a spline of its long steps lacks."""
        k = np.searchsorted(path.times, times[0], side="right") - 1
        start, rest = InitialData(np.zeros(1), path.states[k : k + 1]), times[0] - path.times[k]
        return self.advance(start, rest, tolerance, units).states[-1:] if rest else start.states

    def advance(
        self,
        start: InitialData,
        duration: float,
        tolerance: float,
        units: Floats,
        steps: int = 400_000,
    ) -> Segment:
        """The orbit for `duration`, or as far as `steps` take it.

        Raises:
            Undecided: the cell's budget has been spent.
        """
        if self.steps_taken > self.cell_budget:
            raise Undecided(f"the cell's orbits had not settled in {self.cell_budget:,} steps")
        times, states = start.times.tolist(), start.states.tolist()
        stalled, last = True, 0.0
        for count, (time, state) in enumerate(self._steps(start, duration, tolerance, units)):
            if time - last <= _SMALLEST_STEP * time:
                stalled = time < duration
                break
            times.append(last := time)
            states.append(state)
            if time >= duration or count >= steps:
                stalled = False
                break
        self.steps_taken += len(times)
        return Segment(np.array(times), np.array(states), stalled)

    def _rates(self, state: list[float], delayed: list[float]) -> list[float]:
        """The rates in working coordinates, or `_NOT_FINITE` where they have no value."""
        try:
            rates = self.equations.rate_function(state, delayed, self.parameters)
            if math.isfinite(sum(rates)):
                return rates
        except (ArithmeticError, ValueError, TypeError):
            pass
        return [_NOT_FINITE] * len(state)

    def _steps(self, start: InitialData, duration: float, tolerance: float, units: Floats) -> Steps:
        """The time and the state after each of LSODA's steps. They end if it cannot go on."""

        def rates(_: float, y: Floats) -> list[float]:
            state = y.tolist()
            return self._rates(state, [state[k] for k in self._sources])

        relative = max(1e-3 * tolerance, 3e-14)
        solve = functools.partial(LSODA, rates, rtol=relative, atol=tolerance * units)
        time, state, step = 0.0, start.states[-1].tolist(), 0.0
        solver, moved = solve(time, state, duration), False
        while True:
            refused, new = solver.step() is not None, solver.y.tolist()
            collapsed = solver.status == "running" and solver.t - time < _COLLAPSED_STEP * step
            failed = refused or not abs(sum(new)) < _NOT_FINITE or (moved and collapsed)
            if not failed and max(map(operator.sub, new, state)) > _MAX_RISE:
                # A rare population's logarithm rises in a straight line, so steps grow until one
                # carries it past its return, unnoticed by the error estimate.
                common = self.populations & (solver.y > _RARE + np.log(self.units.typical))
                rise = (solver.y - state)[common].max(initial=0)
                if rise > _MAX_RISE:
                    failed, step = True, (solver.t - time) * _MAX_RISE / rise
            if failed and not moved:
                return
            if failed:
                end = min(time + 20.3 * step, duration)
                first = 1e-6 * (end - time)
                solver, moved = solve(time, state, end, first_step=first, max_step=step / 2), False
                continue
            paused = solver.status == "finished" and solver.t < duration
            if not paused or solver.t - time > _SLIVER * step:
                yield solver.t, new
            time, state, step, moved = solver.t, new, solver.t - time, True
            if paused:
                solver = solve(time, state, duration, first_step=1e-8 * min(time, duration - time))


class DelayFlow(OdeFlow):
    """The orbits of one cell with a positive delay."""

    search_tolerance = 1e-6
    tolerances = (3e-7, 1e-8, 3e-10, 1e-11)
    budget, cell_budget = 4_000_000, 16_000_000

    def nodes(self, path: Segment, time: float, fine: bool = False) -> Floats:
        """Times from the longest delay up to 0, placed as densely as the solver's steps were."""
        # The spline is an order more accurate than JiTCDDE's steps, so it needs fewer nodes. What
        # is left of the last history has been thinned already.
        density = np.where(path.times > 0, 1 if fine else 1 / 3, 2 if fine else 1)
        position = np.cumsum(density)
        ends = np.interp([time - self.memory, time], path.times, position)
        count = int(ends[1] - ends[0]) + _SPARE_NODES
        if count == _SPARE_NODES:
            return np.linspace(-self.memory, 0, count)
        nodes = np.interp(np.linspace(ends[0], ends[1], count), position, path.times)
        return nodes - nodes[-1]

    def exact_states(self, path: Segment, times: Floats, tolerance: float, units: Floats) -> Floats:
        return path.spline(times)

    def _steps(self, start: InitialData, duration: float, tolerance: float, units: Floats) -> Steps:
        """The time and the state after every other step of JiTCDDE. They end if it cannot go on."""
        solver, past = _delay_solver(self.equations), CubicSpline(*start)
        slopes = past(start.times, 1)
        lags = self.delays[[term.delay for term in self.equations.model.delayed]]
        delayed = past(-lags)[np.arange(len(lags)), self._sources]
        slopes[-1] = self._rates(start.states[-1].tolist(), delayed.tolist())

        # JiTCDDE's `integrate` has no step budget, accepts steps that are not finite, and shows
        # its steps only through `get_state`, which leaks them. So its loop is written out here.
        anchors = zip(start.times.tolist(), start.states / units, slopes / units, strict=True)
        solver.DDE = core = solver.jitced.dde_integrator(list(anchors))
        core.set_parameters(*self.parameters, *np.where(lags > 0, lags, self.memory), *lags > 0,
                            *units)  # fmt: skip
        pace = abs(slopes[-1] / units).max() + 1 / duration
        solver.set_integration_parameters(
            atol=tolerance, rtol=1e-3 * tolerance, pws_atol=tolerance, pws_rtol=1e-3 * tolerance,
            first_step=1e-3 / pace, min_step=0, max_step=duration / 16,
        )  # fmt: skip
        time, taken, sizes = 0.0, 0, units.tolist()
        while (step := solver.dt) > _SMALLEST_STEP * (time or _FIRST_STEP / pace):
            if not solver.try_single_step(step):
                continue
            state = core.get_recent_state(time + step).tolist()
            if not abs(sum(state)) < _NOT_FINITE:
                solver.dt = step / 4
                continue
            core.accept_step()
            time, taken = core.get_t(), taken + 1
            if taken % 2 == 0 or time >= duration:
                yield time, [value * size for value, size in zip(state, sizes)]  # noqa: B905


@functools.lru_cache(maxsize=4)
def _compiled(equations: Equations) -> Any:
    """A JiTCDDE solver with everything as run-time parameters, or why there is none."""
    try:
        import jitcdde
        import symengine as se
    except ImportError:
        return "the orbits of delay equations need JiTCDDE: pip install jitcdde setuptools"
    model = equations.model
    lags, acting = (se.symbols(f"{name}:{len(model.delayed)}", seq=True) for name in ("lag", "on"))
    units = se.symbols(f"unit:{len(model.variables)}", seq=True)
    values = {se.Symbol(x.name): jitcdde.y(k) * units[k] for k, x in enumerate(model.state_symbols)}
    for symbol, (k, _), lag, on in zip(model.delayed_symbols, model.delayed, lags, acting):  # noqa: B905
        # A delay of 0 would fall within every step, which JiTCDDE can only iterate on.
        either = on * jitcdde.y(k, jitcdde.t - lag) + (1 - on) * jitcdde.y(k)
        values[se.Symbol(symbol.name)] = either * units[k]
    solver = jitcdde.jitcdde(
        [se.sympify(e).subs(values) / unit for e, unit in zip(equations.rates, units, strict=True)],
        control_pars=[*map(se.sympify, model.parameter_symbols), *lags, *acting, *units],
        max_delay=math.inf,
        verbose=False,
    )
    # setuptools reads the project files of whatever folder it is run in.
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            solver.compile_C(simplify=False, extra_compile_args=["-std=c11", "-O2", "-g0", "-w"])
        except (Exception, SystemExit) as error:
            return f"JiTCDDE needs setuptools and a C compiler, and could not compile: {error}"
    return solver


def _delay_solver(equations: Equations) -> Any:
    """The compiled solver, or `Undecided` with the reason why there is none."""
    solver = _compiled(equations)
    if isinstance(solver, str):
        raise Undecided(solver)
    return solver


def flow_of(equations: Equations, parameters: Floats) -> OdeFlow:
    """The solver for one cell, or `Undecided` if it has a delay and JiTCDDE is not to be had."""
    flow = OdeFlow(equations, parameters)
    if not flow.memory:
        return flow
    _delay_solver(equations)
    return DelayFlow(equations, parameters)
