"""A query's rows, streamed through ADBC into a temporary Parquet file, which is read as any other.

The query is sent as the user wrote it, and nothing is ever added to it.
"""

import importlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast
from urllib.parse import quote

import pyarrow as pa

from sbi_ray.errors import InputError
from sbi_ray.logs.database_urls import PASSWORD_VARIABLES, driver_of
from sbi_ray.logs.sources.arrays import without_extension
from sbi_ray.redaction import redacted

# SQLite has no types, so its driver takes them from the first batch.
_SQLITE_ROWS = 1 << 18


class Query(NamedTuple):
    url: str
    text: str
    folder: str  # in which a relative path to SQLite begins


def query_of(url: str, log: str, folder: Path) -> tuple[Query, str | None]:
    """`log` is a query, or the path of a .sql file, whose name is then given too."""
    name, text = None, log
    if (
        log.lower().endswith(".sql")
        and ("\n" not in log)
        and not re.match(r"(?i)\s*(select|with)\s", log)
    ):
        try:
            name, text = log, (folder / log).read_text(encoding="utf-8-sig")
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "it is not UTF-8 text"
            raise InputError(f"{log}: cannot be read ({reason}). Check the path.") from None
    return Query(url, text.strip().rstrip("; \n"), str(folder.absolute())), name


@contextmanager
def queried(name: str, query: Query) -> Iterator[BinaryIO]:
    driver = driver_of(query.url)
    try:
        dbapi = importlib.import_module(f"adbc_driver_{driver}.dbapi")
    except ImportError:
        raise InputError(
            f"{name}: the driver for {driver} is missing. Install it with: "
            f"pip install adbc-driver-{driver}"
        ) from None
    with tempfile.TemporaryFile() as copy:
        try:
            with (
                _connected(dbapi, driver, name, query) as connection,
                connection.cursor() as cursor,
            ):
                if driver == "sqlite":
                    cursor.adbc_statement.set_options(
                        **{"adbc.sqlite.query.batch_rows": str(_SQLITE_ROWS)}
                    )
                elif driver == "postgresql":
                    cursor.execute("SET TRANSACTION READ ONLY")
                cursor.execute(query.text)
                _write(cursor.fetch_record_batch(), copy)
        except (dbapi.Error, pa.ArrowException, OSError) as error:
            said = " ".join(redacted(str(error)).split())[:400].rstrip(".")
            remedy = (
                "CAST that column to one type"
                if "Type mismatch" in said
                else "Check the query, the database's URL and the password in the environment"
            )
            raise InputError(f"{name}: the query failed ({said}). {remedy}.") from None
        copy.seek(0)
        yield cast(BinaryIO, copy)


def _connected(dbapi: Any, driver: str, name: str, query: Query) -> Any:
    place = query.url.partition("://")[2]
    if driver == "sqlite":
        # sqlite:///a/b is relative by SQLAlchemy's rule, and absolute by that of other URLs.
        paths = (Path(query.folder, place.removeprefix("/")), Path(query.folder, place))
        if (path := next(filter(os.path.isfile, paths), None)) is None:
            raise InputError(f"{name}: there is no database at {query.url}. Check the path.")
        return dbapi.connect(f"file:{quote(path.as_posix())}?mode=ro")
    if driver == "bigquery":
        return dbapi.connect({"adbc.bigquery.sql.project_id": place.strip("/")}, autocommit=True)
    if driver == "snowflake":
        password = os.environ.get(PASSWORD_VARIABLES[driver])
        return dbapi.connect(place, {"password": password} if password else None)
    return dbapi.connect(query.url)  # libpq finds the password


def _write(reader: pa.RecordBatchReader, file: BinaryIO) -> None:
    import pyarrow.parquet as pq  # slow to import

    batches = map(_plain, filter(len, reader))
    no_rows = pa.record_batch([pa.array([], pa.string())] * len(reader.schema), reader.schema.names)
    with pq.ParquetWriter(file, (first := next(batches, no_rows)).schema) as writer:
        for batch in chain([first], batches):
            writer.write_batch(batch)


def _plain(batch: pa.RecordBatch) -> pa.RecordBatch:
    """PostgreSQL's numerics and UUIDs come as extension types, and are kept as text."""
    columns = (
        pa.ExtensionArray.from_storage(pa.uuid(), column.storage.cast(pa.binary(16)))
        if getattr(column.type, "type_name", None) == "uuid"
        else column
        for column in batch.columns
    )
    return pa.record_batch(list(map(without_extension, columns)), batch.schema.names)
