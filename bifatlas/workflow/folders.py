"""Where a run writes. Relative to the working folder, since a socket's path must be short."""

from pathlib import Path

RESULTS = Path("results")
#: What the jobs of the run in progress share.
RUN = RESULTS / ".run"
