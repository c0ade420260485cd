"""Writing streams of rows as Parquet and CSV."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet


def write_parquet(path: Path, tables: Iterable[pa.Table], attributes: Mapping[str, Any]) -> None:
    """Write a row group for each table. The cube's attributes become the file's metadata."""
    with contextlib.ExitStack() as stack:
        writer = None
        for table in tables:
            if writer is None:
                schema = table.schema.with_metadata({k: str(v) for k, v in attributes.items()})
                coded = [field.name for field in schema if not pa.types.is_floating(field.type)]
                # Dictionaries and ranges of measured values would take longer than all the rest.
                # Those of the leading columns, the axes, let a reader skip row groups.
                writer = pyarrow.parquet.ParquetWriter(
                    stack.enter_context(pa.OSFile(os.fspath(path), "wb")),
                    schema,
                    compression="snappy",
                    use_dictionary=coded,
                    write_statistics=schema.names[: schema.names.index(coded[0])],
                    write_batch_size=2**14,
                )
                stack.enter_context(writer)
            writer.write_table(table)


def write_csv(path: Path, tables: Iterable[pa.Table]) -> None:
    """Write UTF-8 text, whose numbers read back exactly. No name or word of ours needs quotes."""
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        for table in tables:
            if not file.tell():
                file.write((",".join(table.column_names) + "\n").encode())
            pyarrow.csv.write_csv(table, file, options)
