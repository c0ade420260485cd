"""The explorer: one HTML file that shows atlases interactively, with no server or network."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

__all__ = ["write_explorer"]


def _as_script(text: str) -> str:
    """JavaScript that cannot end the element that holds it."""
    return re.sub(r"<(?=/script|!--)", r"\\x3c", text, flags=re.IGNORECASE)


def write_explorer(atlas_dirs: Iterable[str | Path], out_file: str | Path) -> Path:
    """Write the page for the atlases in these results folders, and return its path."""
    from plotly.offline import get_plotlyjs

    from bifatlas.explorer.content import describe_atlas

    page = Path(out_file)
    atlases = [describe_atlas(Path(folder), page.parent) for folder in atlas_dirs]
    assets = files(__name__)
    parts = {
        "style": (assets / "page.css").read_text(encoding="utf-8"),
        "atlases": json.dumps(atlases, allow_nan=False).replace("<", r"\u003c"),
        "plotly": _as_script(get_plotlyjs()),
        "traces": (assets / "traces.js").read_text(encoding="utf-8"),
        "page": (assets / "page.js").read_text(encoding="utf-8"),
    }
    template = (assets / "page.html").read_text(encoding="utf-8")
    # One pass, so that nothing in a user's text is taken for a placeholder.
    html = re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], template)
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(html, encoding="utf-8")
    return page
