"""A zarr store that checks each chunk as xarray reads it."""

from __future__ import annotations

import asyncio
from typing import Any

from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import LocalStore

from bifatlas.cube.contents import Contents


class CheckedStore(LocalStore):
    """Raises an `InputError` where zarr would read a lost chunk as fill, or fail obscurely."""

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents.path.resolve(), read_only=True)
        self._contents = contents

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        name, _, file = key.partition("/")
        if name not in self._contents.listing or not file.startswith("c") or byte_range:
            return await super().get(key, prototype, byte_range)
        content = await asyncio.to_thread(self._contents.read, name, file)
        buffer = (prototype or default_buffer_prototype()).buffer
        return None if content is None else buffer.from_bytes(content)
