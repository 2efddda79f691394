"""A log, or a table of events, that is a query of SQLite."""

import sqlite3
import sys
from contextlib import closing

import pytest

import sbi_ray
from sbi_ray.logs.sources import databases
from tests.oracles.plain_join import plain_join
from tests.support.event_files import (
    LATER,
    METRICS,
    USING_ALL,
    assert_same_totals,
    read_all,
    read_one,
    shop,
    write_events,
)
from tests.support.log_files import refused

ASSIGNMENTS, EVENTS = shop()
UNITS = plain_join(ASSIGNMENTS, EVENTS, METRICS)


@pytest.fixture
def url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(sqlite3.connect("a shop?.db")) as connection:
        for name, table in {"assignments": ASSIGNMENTS, "events": EVENTS, "units": UNITS}.items():
            table.to_sql(name, connection, index=False)
    return "sqlite:///a shop?.db"


def test_a_query_is_read_as_its_rows_are(url, tmp_path, monkeypatch):
    monkeypatch.setattr(databases, "_SQLITE_ROWS", 100)
    expected = read_one(UNITS, **USING_ALL)
    (tmp_path / "checkout.sql").write_text("-- from https://wiki\nSELECT * FROM units;\n")
    absolute = url.replace("///", f"///{tmp_path}/")
    for log, name, where in (
        ("checkout.sql", "checkout", url),
        ("select * from units", "query", absolute),
    ):
        (found,) = read_all(log, database=where, **USING_ALL)
        assert found.name == name
        assert_same_totals(found, expected)


def test_assignments_and_events_may_each_be_a_query(url, tmp_path):
    expected, options = read_one(UNITS, **USING_ALL), {"as_of": LATER, **USING_ALL}
    file = write_events(tmp_path, query="select * from events")
    assert_same_totals(
        read_one("select * from assignments", database=url, events=file, **options), expected
    )
    with refused("a query needs a database"):
        read_one(ASSIGNMENTS, events=file, **options)
    file = write_events(tmp_path, database=url, query="select * from events")
    assert_same_totals(read_one(ASSIGNMENTS, events=file, **options), expected)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (
            "select * from absent",
            "no such table: absent",
        ),
        ("delete from units returning *", "readonly database"),
        ("select * from units where 0", "the log has no rows"),
        ("missing.sql", "missing.sql: cannot be read"),
    ],
)
def test_a_query_that_fails_is_refused_and_changes_nothing(url, log, message):
    with refused(message):
        read_one(log, database=url)
    assert read_one("select * from units", database=url).horizon == len(UNITS)


def test_a_missing_file_is_not_made(url, tmp_path):
    with refused("there is no database at sqlite:///other.db"):
        read_one("select 1", database="sqlite:///other.db")
    assert not (tmp_path / "other.db").exists()


@pytest.mark.parametrize("driver", ["sqlite", "postgresql", "snowflake", "bigquery"])
def test_a_missing_driver_gets_its_install_command(driver, monkeypatch):
    monkeypatch.setitem(sys.modules, f"adbc_driver_{driver}.dbapi", None)
    with refused(f"pip install adbc-driver-{driver}"):
        read_one("select 1", database=f"{driver}://127.0.0.1/name")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1/shop",
        "postgresql://me:hun/ter2@hunter2@127.0.0.1/shop",
        "postgresql://127.0.0.1/shop?user=me&password=hunter2",
        "mysql://me:hunter2@127.0.0.1/shop",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_a_password_in_a_url_is_refused_and_not_repeated(url, tmp_path):
    file = write_events(tmp_path, database=url, query="select 1")
    for log, options in (("select 1", {"database": url}), (ASSIGNMENTS, {"events": file})):
        with pytest.raises(sbi_ray.InputError, match=r"PGPASSWORD|no known kind") as error:
            sbi_ray.analyze(log, **options)
        assert "hunter2" not in str(error.value)
