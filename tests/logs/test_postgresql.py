"""Logs and events in a real PostgreSQL."""

import re
import uuid
from pathlib import Path

import pyarrow as pa
import pytest
from adbc_driver_postgresql import dbapi

from sbi_ray.storage.tables import from_parquet
from tests.oracles.plain_join import plain_join
from tests.support import commands, servers
from tests.support.event_files import (
    BOUGHT,
    LATER,
    METRICS,
    REVENUE,
    USING_ALL,
    assert_same_totals,
    read_one,
    shop,
    write_events,
)
from tests.support.fleets import write_manifest
from tests.support.log_files import refused

PASSWORD = "correct-horse-battery"
ASSIGNMENTS, EVENTS = shop()
MANUAL = Path(__file__).parents[2] / "docs" / "events.md"


@pytest.fixture(scope="module")
def url():
    with servers.postgresql("analyst", PASSWORD) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PGPASSWORD", PASSWORD)
        with dbapi.connect(url) as connection, connection.cursor() as cursor:
            for name, table in {"assignments": ASSIGNMENTS, "events": EVENTS}.items():
                cursor.adbc_ingest(name, pa.Table.from_pandas(table, preserve_index=False))
            cursor.execute("ALTER TABLE events ALTER amount TYPE numeric(12, 2)")
            connection.commit()
        yield url


def test_its_types_give_the_totals_of_a_plain_join(url, tmp_path):
    expected = read_one(plain_join(ASSIGNMENTS, EVENTS, METRICS), **USING_ALL)
    options = {"as_of": LATER, **USING_ALL}
    file = write_events(tmp_path, query="SELECT * FROM events;")
    assert_same_totals(
        read_one("SELECT * FROM assignments", database=url, events=file, **options), expected
    )

    as_uuid = "SELECT lpad(to_hex(user_id), 32, '0')::uuid AS user_id, ts, event, amount "
    as_uuid += "FROM events WHERE user_id > 0"
    units = ASSIGNMENTS[ASSIGNMENTS.user_id > 0]
    written = units.assign(user_id=[str(uuid.UUID(int=one)) for one in units.user_id])
    found = read_one(written, events=write_events(tmp_path, database=url, query=as_uuid), **options)
    assert_same_totals(found, read_one(plain_join(units, EVENTS, METRICS), **USING_ALL))


def test_the_manuals_query_has_the_warehouse_do_the_join(url):
    (query,) = re.findall(r"^```postgresql\n(.*?)^```", MANUAL.read_text(), re.M | re.S)
    options = {"period": None, "metric": "revenue", "matures_after": "7d", "as_of": "2026-03-15"}
    found = read_one(query, database=url, reward="", columns={"successes": "bought"}, **options)
    units = plain_join(ASSIGNMENTS, EVENTS, {"bought": BOUGHT, "revenue": REVENUE})
    expected = read_one(units, **options | {"period": "day"})
    assert found.counts.tolist() == expected.counts.tolist()
    assert found.reward.sums.tolist() == expected.reward.sums.tolist()
    for name in ("sums", "squared_deviations"):
        assert getattr(found.other_metrics[0], name) == pytest.approx(
            getattr(expected.other_metrics[0], name)
        )


def test_a_query_can_change_nothing(url):
    with refused("read-only transaction"):
        read_one("DELETE FROM events RETURNING *", database=url)


def test_a_wrong_password_is_not_repeated(url, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", "not-the-password")
    with refused("password authentication failed") as error:
        read_one("SELECT * FROM assignments", database=url)
    assert "not-the-password" not in str(error.value)


def test_a_failed_query_fails_its_own_experiment_and_no_file_has_the_password(url, tmp_path):
    write_events(tmp_path, query="SELECT * FROM events")
    defaults = (
        f'database = "{url}"\nevents = "events.toml"\nperiod = "day"\ncolumns.outcome = "bought"'
    )
    queries = {"sound": "SELECT * FROM assignments", "broken": "SELECT * FROM nothing"}
    entries = (
        f'name = "{name}"\nlog = "{query}"\ndesign = "uniform"' for name, query in queries.items()
    )
    manifest, out = write_manifest(tmp_path, *entries, defaults=defaults), tmp_path / "out"
    done = commands.sbi_ray(
        "run", manifest, "--out", out, "--report", out.with_suffix(".html"), status=3
    )
    assert "1 computed, 0 reused, 1 failed" in done.stderr
    assert re.search(r'broken.*relation "nothing" does not exist', done.stderr)
    files = [out.with_suffix(".html"), *(path for path in out.rglob("*") if path.is_file())]
    texts = [
        str(from_parquet(one.read_bytes()).to_pylist())
        if one.suffix == ".parquet"
        else str(one.read_bytes())
        for one in files
    ]
    assert not any(PASSWORD in text for text in (*texts, done.stdout, done.stderr))
