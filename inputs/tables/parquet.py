"""A Parquet file as comma-separated text."""

import io

from ...models.errors import LimitError
from .archives import MAX_TABLE_BYTES, check_unpacked, refusing

_BATCH_ROWS = 4096


def parquet_as_csv(data: bytes, most_rows: int) -> bytes:
    """The columns that hold single values, under a header. Its size is checked first."""
    from arro3.core import DataType
    from arro3.io import read_parquet, write_csv

    text, rows, size = io.BytesIO(), 0, 0
    with refusing("this Parquet file is damaged; save it again, or as CSV"):
        for batch in read_parquet(io.BytesIO(data), batch_size=_BATCH_ROWS):
            rows, size = rows + batch.num_rows, size + batch.nbytes
            check_unpacked(size, MAX_TABLE_BYTES)
            if rows > most_rows:
                raise LimitError(f"it is past the limit of {most_rows:,} rows; use a part of it")
        for batch in read_parquet(io.BytesIO(data), batch_size=_BATCH_ROWS):
            flat = [i for i, kind in enumerate(batch.schema.types) if not DataType.is_nested(kind)]
            write_csv(batch.select(flat), text, header=text.tell() == 0)
            check_unpacked(text.tell(), MAX_TABLE_BYTES)
    return text.getvalue()
