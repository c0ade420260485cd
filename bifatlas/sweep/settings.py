"""The `cluster` setting: where the tiles are computed.

Values reach a job script, so each is held to a pattern that a shell reads as one word. Anything
that is a command, such as loading modules, belongs in dask's own configuration, and never in an
atlas file that may have come from someone else.
"""

from __future__ import annotations

import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bifatlas.errors import InputError
from bifatlas.model.document import Document, read_document
from bifatlas.model.names import suggest

LOOPBACK = "127.0.0.1"
#: dask always opens an HTTP port, dashboard or not.
NO_DASHBOARD = f"{LOOPBACK}:0"

_HOST = r"(?:[A-Za-z0-9][A-Za-z0-9.-]*|\[[0-9A-Fa-f:]+\])"
_WORD = r"[A-Za-z0-9_][A-Za-z0-9_.,+@-]*"
_COUNT = (r"[1-9][0-9]{0,4}", "a whole number from 1 to 99999")
_FILE = (r".+", "a path")

#: Each setting's pattern, and the same in words.
_FORMS = {
    "jobs": _COUNT,
    "cores": _COUNT,
    "memory": (r"[0-9]+(?:\.[0-9]+)? ?[MGT]i?B", "a size such as 16GB"),
    "walltime": (r"(?:[0-9]+-)?[0-9]+:[0-5][0-9]:[0-5][0-9]", 'a time such as "04:00:00"'),
    "queue": (_WORD, "a partition's name"),
    "account": (_WORD, "an account's name"),
    "interface": (_WORD, "a network interface such as ib0"),
    "host": (_HOST, "this machine's name or address"),
    "dashboard": (rf"{_HOST}:[0-9]{{1,5}}", "a host and port such as 127.0.0.1:8787"),
    "address": (rf"(?:tcp|tls)://{_HOST}:[0-9]{{1,5}}", "an address such as tls://node1:8786"),
    "tls_ca": _FILE,
    "tls_cert": _FILE,
    "tls_key": _FILE,
}
_KEYS = {
    "local": ("dashboard",),
    "slurm": (
        *("jobs", "cores", "memory", "walltime", "queue", "account"),
        *("interface", "host", "dashboard"),
    ),
    "scheduler": ("address", "tls_ca", "tls_cert", "tls_key"),
}


@dataclass(frozen=True)
class ClusterSettings:
    """Where tiles are computed. What is None is left to dask's configuration or to a default."""

    kind: str = "local"
    jobs: int = 1
    cores: int | None = None
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    dashboard: str | None = None
    address: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


def scheduler_options(settings: ClusterSettings) -> dict[str, Any]:
    return {
        "dashboard": bool(settings.dashboard),
        "dashboard_address": settings.dashboard or NO_DASHBOARD,
    }


def _is_loopback(address: str) -> bool:
    host = address.partition("://")[2].rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_cluster(setting: object) -> ClusterSettings:
    """Check a `cluster` setting from the command line."""
    return _parse(Document("", {"cluster": setting}), Path())


def read_cluster(path: str | os.PathLike[str]) -> ClusterSettings:
    """The `cluster` setting of an atlas file. Its paths are relative to that file."""
    return _parse(read_document(Path(path)), Path(path).parent)


def _parse(document: Document, base: Path) -> ClusterSettings:
    def fault(cause: str, *key: str) -> InputError:
        return document.error(("cluster", *key), cause)

    setting = document.data.get("cluster") if isinstance(document.data, Mapping) else None
    if setting is None:
        return ClusterSettings()
    if isinstance(setting, str):
        setting = {"address" if ":" in setting else "kind": setting}
    if not isinstance(setting, Mapping):
        raise fault("expected local, slurm, a scheduler's address or a mapping")
    given = {str(key): str(value) for key, value in setting.items() if value is not None}
    kind = given.pop("kind", "scheduler" if "address" in given else "")
    if kind not in _KEYS:
        cause = f"{kind!r} is not a kind of cluster" if kind else "`kind` is missing"
        raise fault(cause + suggest(kind, _KEYS))
    values: dict[str, Any] = {}
    for key, text in given.items():
        if key not in _KEYS[kind]:
            raise fault(f"a {kind} cluster has no key {key!r}{suggest(key, _KEYS[kind])}", key)
        pattern, expected = form = _FORMS[key]
        if not re.fullmatch(pattern, text):
            raise fault(f"expected {expected}, not {text!r}", key)
        values[key] = int(text) if form is _COUNT else text
        if form is _FILE:
            values[key] = os.fspath((base / Path(text).expanduser()).absolute())
            if not Path(values[key]).is_file():
                raise fault(f"there is no file {values[key]}", key)
    settings = ClusterSettings(kind, **values)
    if settings.host and settings.interface:
        raise fault("give `host` or `interface`, not both")
    if kind == "scheduler":
        if not settings.address:
            raise fault("`address` is missing")
        if settings.address.startswith("tcp:") and not _is_loopback(settings.address):
            raise fault(
                f"{settings.address} has no TLS, so anyone on the network can run code as you. "
                "Start the scheduler with TLS, or reach it through an SSH tunnel"
            )
    return settings
