"""Where the workflow, the bundled configuration and the profiles are."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parent


def data_path(name: Literal["workflow", "config", "profiles"]) -> Path:
    """One of the folders that sit inside an installed package, or beside it in a checkout."""
    installed = _PACKAGE / "_data" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name
