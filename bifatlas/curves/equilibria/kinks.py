"""The surfaces on which abs, min, max and heaviside switch from one formula to another."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from bifatlas.curves.derivatives import Array, Derivatives, select
from bifatlas.curves.system import System

#: A state lies on a surface if it is within this scaled distance of it.
_TOUCHING = 1e-5


class KinkSide(NamedTuple):
    """One side of the surface `level` = 0, with its formula carried smoothly across in `system`."""

    surface: int
    level: Derivatives
    slope: Derivatives
    system: System


class Kinks:
    def __init__(self, system: System) -> None:
        self._system = system
        switches = {s.args[0] for rate in system.rhs.entries.values() for s in rate.atoms(select)}
        upright = {-s if s.could_extract_minus_sign() else s for s in switches if s.free_symbols}
        self._switches = sorted(upright, key=sp.default_sort_key)
        self._levels = [Derivatives.of(system.symbols, [switch]) for switch in self._switches]
        self._slopes = [level.differentiate() for level in self._levels]
        self._side = cache(self._build_side)

    def side_at(self, state: Array, coordinates: Array, scale: Array) -> KinkSide | None:
        """The side of the surface that a state touches. `scale` (n + k,) is the unit of length."""
        if not self._switches:
            return None
        z = self._system.steady(state, coordinates)
        levels = np.array([level(z)[0] for level in self._levels])
        slopes = np.array([slope(z)[0] for slope in self._slopes]) @ self._system.spread * scale
        gaps = np.nan_to_num(np.abs(levels) / np.abs(slopes).max(axis=1), nan=np.inf)
        nearest = int(gaps.argmin())
        return (
            self._side(nearest, bool(levels[nearest] >= 0)) if gaps[nearest] < _TOUCHING else None
        )

    def _build_side(self, surface: int, above: bool) -> KinkSide:
        switch = self._switches[surface]
        chosen = {switch: 1 if above else 2, -switch: 2 if above else 1}
        rates = [
            rate.replace(select, lambda *args: _choose(args, chosen))
            for rate in self._system.rhs.entries.values()
        ]
        system = self._system.with_equations(rates)
        return KinkSide(surface, self._levels[surface], self._slopes[surface], system)


def _choose(arguments: tuple[sp.Expr, ...], chosen: dict[sp.Expr, int]) -> sp.Expr:
    return arguments[chosen[arguments[0]]] if arguments[0] in chosen else select(*arguments)
