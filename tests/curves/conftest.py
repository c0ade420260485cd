"""Small atlases, and checks of their curves that share no numerics with the curves layer."""

import numpy as np
import pytest

from bifatlas import compute_cube
from bifatlas.analysis import analyse_points, characteristic_roots
from bifatlas.atlas import build_atlas
from bifatlas.curves import tables
from bifatlas.curves.search import search
from bifatlas.curves.window import Window
from bifatlas.fields import EquilibriumType, Status
from bifatlas.model import build_model, load_model
from bifatlas.model.algebra import evaluate

#: How far a chord of a curve may be from the curve, in windows.
SAG = 5e-4


class Study:
    """The bifurcations of equilibria in one atlas."""

    def __init__(self, atlas, cube=None):
        self.atlas = atlas
        self.cube = compute_cube(atlas) if cube is None else cube
        found = search(atlas, self.cube, cycles=False)
        self.notes = found.notes
        self.curves = tables.curve_table(atlas, found)
        self.points = tables.point_table(atlas, found)
        self.branches = tables.branch_table(atlas, found)
        self.axes = [axis.dimension for axis in atlas.axes]
        self.variables = [variable.name for variable in atlas.model.variables]

    @classmethod
    def of(cls, model, cells=12, parameters=None, **axes):
        """Each axis is (start, stop), (start, stop, scale) or an entry of an atlas file."""
        entries = {
            name: axis
            if isinstance(axis, dict)
            else {"num": cells, **dict(zip(("start", "stop", "scale"), axis, strict=False))}
            for name, axis in axes.items()
        }
        entry = {"axes": entries, "parameters": parameters or {}, "layers": ["stability"]}
        model = load_model(model) if isinstance(model, str) else build_model(model)
        return cls(build_atlas("study", entry, model=model))

    def rows(self, kind):
        return self.curves[self.curves.kind == kind]

    def point(self, kind):
        """The only special point of a kind."""
        (index,) = np.flatnonzero(self.points.kind == kind)
        return self.points.iloc[index]

    def curve_kinds(self):
        return sorted(self.curves.groupby("curve").kind.first())

    def audit(self, every=5):
        """Fail unless the rows are true, and the curves account for the whole cube."""
        assert self.false_rows(self.curves.iloc[2::every]) == []
        assert self.false_rows(self.points) == []
        assert self.gaps() == []

    def false_rows(self, table):
        """Rows that are no equilibrium, or lack the roots that they claim."""
        model, false = self.atlas.model, []
        for row in table.to_dict("records"):
            state = np.array([row[name] for name in self.variables])
            parameters = self.atlas.parameter_values(*(row[name] for name in self.axes))
            values = dict(zip(model.parameter_symbols, parameters, strict=True))
            values |= dict(zip(model.state_symbols, state, strict=True))
            pairs = zip(model.delayed_symbols, model.delayed, strict=True)
            values |= {symbol: state[term.variable] for symbol, term in pairs}
            if row["kind"] in ("border_collision", "degenerate"):
                continue
            rates = [evaluate(equation, values) for equation in model.equations]
            roots = characteristic_roots(model, parameters, state)
            # Rounding moves a double root by the square root of its size.
            claimed = 1j * np.array([row["frequency"], row.get("frequency2", np.nan)])
            misses = [np.abs(roots - root).min() for root in claimed[np.isfinite(claimed)]]
            others = (roots.real > 1e-4).sum(), (roots.real > -1e-4).sum()
            if (
                np.abs(rates).max() > 1e-9 * (1 + np.abs(state).max())
                or max(misses) > (1e-4 if (abs(roots) < 1e-3).sum() > 1 else 1e-8)
                or not others[0] <= row["other_unstable_roots"] < others[1]
            ):
                false.append(row)
        return false

    def gaps(self):
        """Neighbouring cells whose equilibria differ in stability, with nothing between them.

        Cells that lie right on a bifurcation are left out.
        """
        window, cube = Window(self.atlas.axes), self.cube
        grid = np.stack(np.meshgrid(*(a.values for a in self.atlas.axes), indexing="ij"), axis=-1)
        grid = window.to_unit(grid)
        facts = _facts(cube.unstable_roots.values, cube.stability.values)
        on_axis = (cube.equilibrium_type == EquilibriumType.nonhyperbolic).sum("equilibrium").values
        clear = (cube.status.values == Status.ok) & (on_axis == on_axis.min())
        if len(self.axes) == 1:
            starts = ends = window.to_unit(self.points[self.axes].to_numpy(float))
        else:
            units = window.to_unit(self.curves[self.axes].to_numpy(float))
            joined = np.diff(self.curves.curve.to_numpy(int)) == 0
            starts, ends = units[:-1][joined], units[1:][joined]
        gaps = []
        for axis in range(len(self.axes)):
            differ = np.diff(facts, axis=axis).any(axis=-1)
            differ &= np.delete(clear, 0, axis) & np.delete(clear, -1, axis)
            for cell in np.argwhere(differ):
                first, second = grid[*cell], grid[*cell + np.eye(len(cell), dtype=int)[axis]]
                places = window.from_unit(np.array([first, second]))
                if not (_meets_box(starts, ends, first, second) or self._leaves_range(*places)):
                    gaps.append((window.describe(places[0]), self.axes[axis]))
        return gaps

    def _leaves_range(self, first, second):
        """Whether, right where two cells begin to differ, an equilibrium reaches its range's end.

        One that merges there with another has a branch curve, and does not count.
        """
        model = self.atlas.model
        for _ in range(5):
            places = np.linspace(first, second, 9)
            found = analyse_points(model, self.atlas.parameter_values(*places.T), attractors=False)
            facts = _facts(found["unstable_roots"], found["stability"])
            change = int(np.diff(facts, axis=0).any(axis=-1).argmax())
            first, second = places[change : change + 2]
        states = found["equilibrium_state"][change : change + 2]
        ends = np.array([variable.range for variable in model.variables]).T
        gaps = np.abs(states[:, :, None] - ends).min(axis=2)
        leaving = (((gaps > 0) & (gaps < 1e-3)) | (np.abs(states) > 1e3)).any(axis=-1)
        close = np.abs(states[:, :, None] - states[:, None]).max(axis=-1) < 1e-2
        merging = (close & ~leaving[:, None]).any(axis=-1)
        return (leaving & ~merging).any()


def _facts(unstable_roots, stability):
    return np.concatenate((np.sort(unstable_roots, axis=-1), stability[..., None]), axis=-1)


def _meets_box(starts, ends, first, second):
    """Whether any chord passes within SAG of the box between two cells."""
    low, high = np.minimum(first, second) - SAG, np.maximum(first, second) + SAG
    with np.errstate(all="ignore"):
        shares = np.sort((np.array([low, high])[:, None] - starts) / (ends - starts), axis=0)
    return np.any(shares[0].max(axis=1).clip(min=0) <= shares[1].min(axis=1).clip(max=1))


@pytest.fixture(scope="session")
def study():
    return Study


@pytest.fixture(scope="session")
def toy():
    """A model of signed variables from its equations. It has the parameters a and b, and others."""

    def build(equations, reach=10, **others):
        return {
            "variables": {name: {"range": [-reach, reach]} for name in equations},
            "parameters": {"a": 0, "b": 0, **others},
            "equations": equations,
        }

    return build
