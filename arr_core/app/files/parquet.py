"""Reads a Parquet file as rows of text. A text that cells share is measured before it is copied."""

import io
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from arr_core.app.files import limits
from arr_core.app.files.cell_values import NESTED, tidy
from arr_core.app.files.workbooks import Row
from arr_core.engine.errors import InputError, Problem


def read_parquet(content: bytes, label: str) -> list[Row]:
    """Return the headings as row 1, and then the records."""
    try:
        return _read(content, label)
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(Problem(label, "is damaged, or is not a Parquet table")) from None


def _read(content: bytes, label: str) -> list[Row]:
    file = pq.ParquetFile(io.BytesIO(content))
    _check_size(file, label)
    # pandas stores an index with no name as a column called `__index_level_0__`.
    fields = [field for field in file.schema_arrow if not field.name.startswith("__index")]
    flat_names = [field.name for field in fields if not pa.types.is_nested(field.type)]
    for name in flat_names:
        if flat_names.count(name) > 1:
            raise InputError(Problem(label, "appears twice", 1, name))

    columns: dict[str, list[str]] = {name: [] for name in flat_names}
    characters = 0
    for position in range(len(file.schema)):
        name = file.schema.column(position).path
        if name not in columns:
            continue
        for values in _batches(content, file, position):
            texts = _texts(values, label)
            characters += sum(map(len, texts))
            limits.check_text(label, characters)
            columns[name] += texts

    in_order = [columns.get(field.name) or [NESTED] * file.metadata.num_rows for field in fields]
    rows: list[Row] = [(1, [tidy(field.name) for field in fields])]
    for line, record in enumerate(zip(*in_order, strict=True), 2):
        if set(record) - {"", NESTED}:
            rows.append((line, list(record)))
    return rows


def _check_size(file: pq.ParquetFile, label: str) -> None:
    metadata = file.metadata
    limits.check_size(label, metadata.num_rows, metadata.num_columns)
    limits.check_unpacked(label, sum(group.total_byte_size for group in _row_groups(file)))
    columns = [file.schema.column(position) for position in range(len(file.schema))]
    fixed_bytes_per_row = sum(
        column.length for column in columns if column.physical_type == "FIXED_LEN_BYTE_ARRAY"
    )
    limits.check_unpacked(label, metadata.num_rows * fixed_bytes_per_row)


def _row_groups(file: pq.ParquetFile) -> list[pq.RowGroupMetaData]:
    return [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]


def _batches(content: bytes, file: pq.ParquetFile, position: int) -> Iterator[pa.Array]:
    """Yield one column's values, in batches that cannot expand beyond the limits."""
    column = file.schema.column(position)
    chunks = [group.column(position) for group in _row_groups(file)]
    is_text = column.physical_type == "BYTE_ARRAY"
    is_delta = any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings)
    as_dictionary = []
    longest_value = 1
    if is_text and is_delta:
        # A delta encoding cannot be read as a dictionary. No value is longer than its chunk, so
        # few enough rows at a time are safe.
        longest_value = max(1, *(chunk.total_uncompressed_size for chunk in chunks))
    elif is_text:
        as_dictionary = [position]
    batch_rows = min(limits.MOST_ROWS, limits.MOST_CHARACTERS // longest_value) or 1
    reader = pq.ParquetFile(
        io.BytesIO(content), metadata=file.metadata, read_dictionary=as_dictionary
    )
    for batch in reader.iter_batches(batch_rows, columns=[column.path], use_threads=False):
        yield batch.column(0)


def _texts(values: pa.Array, label: str) -> list[str]:
    """Return the values as text. Each distinct one is made once, and its cells share it."""
    missing = (None, "nan") if pa.types.is_floating(values.type) else (None,)
    if not pa.types.is_dictionary(values.type):
        values = values.cast(pa.large_string()).dictionary_encode()
    dictionary = values.dictionary.cast(pa.large_string())
    limits.check_text(label, pc.sum(pc.binary_length(dictionary)).as_py() or 0)
    distinct = ["" if text in missing else tidy(text) for text in dictionary.to_pylist()]
    # A null points at an empty text, which is put after the others.
    positions = values.indices.cast(pa.int64()).fill_null(len(distinct)).to_numpy()
    return np.array([*distinct, ""], dtype=object)[positions].tolist()
