"""What a sweep tells its user: progress while it runs, and what it found."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections import Counter
from collections.abc import Collection
from typing import TYPE_CHECKING

from bifatlas.compile.algebra import per_capita
from bifatlas.fields import ADVICE, Regime, Status

if TYPE_CHECKING:
    from bifatlas.atlas import Atlas
    from bifatlas.cube.store import Record

log = logging.getLogger(__name__)

#: A larger share of unresolved cells is told on the terminal as well as in the log.
_NOTABLE_SHARE = 0.005
#: Seconds between lines of progress, where there is no terminal to redraw a bar on.
_LINE_INTERVAL = 30.0
_FAULTS_LOGGED = 10


class Progress:
    """Cells done and time left: a bar on a terminal, and now and then a line anywhere else."""

    def __init__(self, name: str, total: int, done: int) -> None:
        from tqdm import tqdm

        # Some containers give a terminal no size, and tqdm then draws nothing.
        self._live = sys.stderr.isatty() and all(os.get_terminal_size(sys.stderr.fileno()))
        self._last_line = time.monotonic()
        self._bar = tqdm(
            desc=name,
            total=total,
            initial=done,
            unit=" cells",
            unit_scale=True,
            smoothing=0,  # Tiles differ so much in cost that only the whole run's rate predicts.
            miniters=0,
            dynamic_ncols=self._live,
            delay=0 if self._live else float("inf"),
            bar_format="{desc}: {percentage:3.0f}% |{bar}| {n_fmt}/{total_fmt} cells, "
            "{remaining} left, {rate_noinv_fmt}",
        )

    def advance(self, cells: int) -> None:
        self._bar.update(cells)
        if time.monotonic() - self._last_line >= _LINE_INTERVAL:
            self._line()

    def close(self) -> None:
        self._line()
        self._bar.close()

    def _line(self) -> None:
        self._last_line = time.monotonic()
        log.info("%s", self._bar)
        if not self._live:
            print(self._bar, file=sys.stderr, flush=True)


def _count(records: Collection[Record], name: str) -> Counter[int]:
    counts: Counter[int] = Counter()
    for record in records:
        counts.update(dict(enumerate(record.get(name, ()))))
    return +counts


def log_outcome(atlas: Atlas, records: Collection[Record]) -> None:
    """Count the regimes, and the unresolved cells by cause. Warn of what needs a second look."""
    cells = sum(record["cells"] for record in records)
    regimes = _count(records, "regime")
    for code, count in regimes.most_common():
        log.info("%s: %s cells (%.2f%%)", Regime(code).name, f"{count:,}", 100 * count / cells)

    causes = _count(records, "status")
    del causes[Status.ok]
    share = causes.total() / cells
    lines = [f"{atlas.name}: {causes.total():,} of {cells:,} cells ({share:.2%}) are unresolved"]
    lines += [
        f"  {count:,} {Status(code).name}: {ADVICE[Status(code)]}"
        for code, count in causes.most_common()
    ]
    notable = share > _NOTABLE_SHARE or Status.internal_error in causes
    log.log(logging.WARNING if notable else logging.INFO, "%s", "\n".join(lines))
    for fault in [fault for record in records for fault in record["faults"]][:_FAULTS_LOGGED]:
        log.info("internal error %s", fault)

    # With x' = x·g a variable cannot pass through 0, so its range is not what ends it.
    model = atlas.model
    assumed = [
        variable.name
        for variable, x, rate in zip(
            model.variables, model.state_symbols, model.equations, strict=True
        )
        if not variable.range_given and per_capita(rate, x) is None
    ]
    if assumed and regimes[Regime.collapse] > cells / 2:
        log.warning(
            "%s: %.0f%% of the cells collapse. With no `range`, a variable is a population that "
            "ends at 0. If %s can be negative, give it `range: [-.inf, .inf]`; if not, "
            "`range: [0, .inf]` silences this warning",
            atlas.name,
            100 * regimes[Regime.collapse] / cells,
            " or ".join(assumed),
        )
