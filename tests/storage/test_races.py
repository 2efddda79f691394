"""Writers, publishers and pruning that overtake one another, step by step."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage import writer
from sbi_ray.storage.pruning import prune
from sbi_ray.storage.publishing import publish
from sbi_ray.storage.reader import StoredRun
from tests.support.stored_runs import CONTENTS, interval, write_run, write_tables

pytestmark = pytest.mark.slow


class Overtaken:
    """A store on which `meanwhile` happens just before the first swap of `key`."""

    def __init__(self, store, key, meanwhile, conditional):
        self._store, self._waiting, self._conditional = store, {key: meanwhile}, conditional
        self.after_swap = None

    def __getattr__(self, name):
        return getattr(self._store, name)

    def swap(self, key, expected, content):
        if meanwhile := self._waiting.pop(key, None):
            meanwhile()
        if self._conditional:
            self._store.swap(key, expected, content)
        else:
            self._store.write(key, content)
        if meanwhile:
            self.after_swap = self._store.read(key)


@pytest.mark.parametrize("conditional", [True, False])
@pytest.mark.parametrize("key", ["latest.json", "latest/intervals.parquet"])
def test_latest_ends_at_the_newest_though_a_write_comes_late(store, key, conditional):
    write_run(store, "before")
    slower = write_tables(store, "slower", lower=0.1).commit(**CONTENTS)

    def meanwhile():
        write_run(store, "newer", lower=0.2)
        prune(store, 1)

    publish(late := Overtaken(store, key, meanwhile, conditional), slower)
    assert StoredRun(store).run_id == "newer"
    assert store.read("latest/intervals.parquet") == store.read("runs/newer/intervals.parquet")
    # With conditional writes it never went back, even for a moment.
    assert (late.after_swap == store.read(key)) == conditional


def test_of_many_publishers_at_once_the_last_started_wins(store):
    runs = [write_tables(store, f"r{n}", lower=n / 10).commit(**CONTENTS) for n in range(5)]
    with ThreadPoolExecutor(5) as threads:
        list(threads.map(lambda run: publish(store, run), reversed(runs)))
    assert StoredRun(store).run_id == "r4"
    assert store.read("latest/intervals.parquet") == runs[-1].file("intervals.parquet")


@pytest.mark.parametrize("started", ["earlier", "later"])
def test_pruning_spares_a_run_that_is_finished_but_not_yet_published(store, started):
    writers = {name: write_tables(store, name) for name in ("earlier", "published", "later")}
    publish(store, writers["published"].commit(**CONTENTS))
    run = writers[started].commit(**CONTENTS)
    assert prune(store, 1) == []
    publish(store, run)
    assert StoredRun(store).run_id == {"earlier": "published", "later": "later"}[started]
    assert run.intervals() == [interval("a"), interval("b")]


def test_pruning_spares_a_run_that_latest_is_about_to_name(store):
    write_run(store, "before")
    run, pruned = write_tables(store, "next").commit(**CONTENTS), []
    publish(Overtaken(store, "latest.json", lambda: pruned.append(prune(store, 1)), True), run)
    assert (pruned, StoredRun(store).run_id, prune(store, 1)) == ([[]], "next", ["before"])


def test_an_unfinished_run_gives_up_its_id_and_cannot_finish_afterwards(store, monkeypatch):
    monkeypatch.setattr(writer, "SECONDS_TO_COMMIT", 0)
    stalled = write_tables(store, "night", names=("c",), lower=0.1)
    second = write_tables(store, "night")
    with pytest.raises(StorageError, match="replaced while the run was under way"):
        stalled.commit(**CONTENTS | {"inputs_digest": "other"})
    publish(store, second.commit(**CONTENTS))
    assert StoredRun(store).intervals() == [interval("a"), interval("b")]
    assert len(store.list("runs/night/p-values")) == 2


def test_a_live_writer_is_given_time_for_its_record(store, monkeypatch):
    first = write_tables(store, "night")
    monkeypatch.setattr(writer.time, "sleep", lambda _: first.commit(**CONTENTS))
    with pytest.raises(InputError, match="never overwritten"):
        write_tables(store, "night", lower=0.1)
    assert StoredRun(store, "night").intervals() == [interval("a"), interval("b")]


def test_a_run_that_has_lost_a_part_gets_no_record(store):
    slow = write_tables(store, "slow")
    store.delete(min(store.list("runs/slow/p-values")))
    with pytest.raises(StorageError, match="was deleted or replaced"):
        slow.commit(**CONTENTS)
    assert store.read("runs/slow/run.json") is None
