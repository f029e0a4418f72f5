"""A Parquet file as rows of text. A text that many cells share is measured before it is copied."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from arr_core.app.files import limits
from arr_core.app.files.cell_values import NESTED, tidy
from arr_core.app.files.workbooks import Row
from arr_core.engine.errors import InputError, Problem


def read_parquet(content: bytes, label: str) -> list[Row]:
    """The headings as row 1, then the records."""
    try:
        return _read(content, label)
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(Problem(label, "is damaged, or is not a Parquet table")) from None


def _read(content: bytes, label: str) -> list[Row]:
    file = pq.ParquetFile(io.BytesIO(content))
    about, leaves = file.metadata, [file.schema.column(n) for n in range(len(file.schema))]
    limits.check_size(label, about.num_rows, about.num_columns)
    groups = [about.row_group(n) for n in range(about.num_row_groups)]
    limits.check_unpacked(label, sum(group.total_byte_size for group in groups))
    fixed = sum(leaf.length for leaf in leaves if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY")
    limits.check_unpacked(label, about.num_rows * fixed)
    fields = [field for field in file.schema_arrow if not field.name.startswith("__index")]
    flat = [field.name for field in fields if not pa.types.is_nested(field.type)]
    if repeated := [name for name in flat if flat.count(name) > 1]:
        raise InputError(Problem(label, "appears twice", 1, repeated[0]))

    rows: list[Row] = [(1, [tidy(field.name) for field in fields])]
    columns: dict[str, list[str]] = {name: [] for name in flat}
    characters = 0
    for at, leaf in enumerate(leaves):
        if leaf.path not in columns:
            continue
        chunks = [group.column(at) for group in groups]
        # A delta encoding cannot be read as a dictionary. No value is longer than its chunk, so
        # few enough rows at a time are safe.
        delta = any("DELTA" in name for chunk in chunks for name in chunk.encodings)
        texts = leaf.physical_type == "BYTE_ARRAY"
        longest = max((c.total_uncompressed_size for c in chunks), default=1) * (texts and delta)
        reader = pq.ParquetFile(
            io.BytesIO(content), metadata=about, read_dictionary=[at] if texts and not delta else []
        )
        size = min(limits.MOST_ROWS, limits.MOST_CHARACTERS // max(longest, 1)) or 1
        for batch in reader.iter_batches(size, columns=[leaf.path], use_threads=False):
            cells = _texts(batch.column(0), label)
            characters += sum(map(len, cells))
            limits.check_text(label, characters)
            columns[leaf.path] += cells
    records = zip(
        *(columns.get(field.name) or [NESTED] * about.num_rows for field in fields), strict=True
    )
    return rows + [
        (line, list(row)) for line, row in enumerate(records, 2) if set(row) - {"", NESTED}
    ]


def _texts(column: pa.Array, label: str) -> list[str]:
    if not pa.types.is_dictionary(column.type):
        empty = "nan" if pa.types.is_floating(column.type) else None
        column = column.cast(pa.large_string()).dictionary_encode()
    else:
        empty = None
    values = column.dictionary.cast(pa.large_string())
    limits.check_text(label, pc.sum(pc.binary_length(values)).as_py() or 0)
    distinct = ["" if text in (None, empty) else tidy(text) for text in values.to_pylist()]
    positions = column.indices.cast(pa.int64()).fill_null(len(distinct)).to_numpy()
    return np.array([*distinct, ""], dtype=object)[positions].tolist()
