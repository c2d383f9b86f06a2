"""A Parquet file as a DataFrame, within the limits on its unpacked size."""

import io
from typing import Any

import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.files.archive import check_unpacked
from scenarios.tables.files.sheet import check_shape
from scenarios.tables.files.text import MAX_FILE_BYTES

_BATCH_ROWS = 4096


def is_parquet(data: bytes) -> bool:
    """Tell by the mark at the start, which a line of text may also have, and by a zero byte."""
    return data.startswith(b"PAR1") and b"\0" in data


def read_parquet(data: bytes, source: str) -> pd.DataFrame:
    """The file's table, with the index that pandas saved in it, if any."""
    import pyarrow as pa  # It is slow to load.
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(io.BytesIO(data))
        repeated_text = _check_stated_size(metadata, source)
        file = pq.ParquetFile(io.BytesIO(data), read_dictionary=repeated_text)
        batches = []
        rows = size = 0
        for batch in file.iter_batches(_BATCH_ROWS):  # The stated sizes may be false.
            rows += batch.num_rows
            size += sum(map(_unpacked_bytes, batch.columns))
            check_shape(source, rows, batch.num_columns)
            check_unpacked(source, size, MAX_FILE_BYTES)
            batches.append(batch)
        frame: pd.DataFrame = pa.Table.from_batches(batches, file.schema_arrow).to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        problem = "is a damaged Parquet file; get it again, or save its table as CSV"
        raise InputError.at(source, "", problem) from error
    return frame


def _check_stated_size(metadata: Any, source: str) -> list[str]:
    """Also return the columns that store each text only once, to be read in that form."""
    check_shape(source, metadata.num_rows, metadata.num_columns)
    for column in map(metadata.schema.column, range(metadata.num_columns)):
        if column.max_repetition_level or column.length > 100:
            problem = "holds lists or other objects; leave this column out"
            raise InputError.at(source, f"column {column.path.split('.')[0]!r}", problem)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    check_unpacked(source, sum(c.total_uncompressed_size for c in chunks), MAX_FILE_BYTES)
    return list({chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page})


def _unpacked_bytes(column: Any) -> int:
    """The size of a column with each repeated text written out."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    lengths = pc.binary_length(column.dictionary).take(column.indices)
    return int(lengths.sum().as_py() or 0)
