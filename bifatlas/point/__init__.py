"""One point of parameter space up close."""

from bifatlas.point.analysis import Point, analyse_point
from bifatlas.point.facts import Attractor, Equilibrium
from bifatlas.point.portraits import write_portraits

__all__ = ["Attractor", "Equilibrium", "Point", "analyse_point", "write_portraits"]
