"""A folder and S3 keep the same contract."""

import errno
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sbi_ray.errors import InputError, RunError
from sbi_ray.storage.store import open_store
from tests.support.servers import skip_on_moto


def test_objects_are_written_replaced_listed_and_deleted(location):
    store = open_store(location)
    store.check()
    assert store.read("a/one") is None
    assert list(store.list("a")) == []
    for key in ("a/one", "a/b/two", "ab/three"):
        store.write(key, b"old")
    store.write("a/one", b"new")
    assert store.read("a/one") == b"new"
    assert list(store.list("a")) == ["a/b/two", "a/one"]
    store.delete("a/one")
    store.delete("a/one")
    assert list(store.list("a")) == ["a/b/two"]


def test_create_never_replaces_and_can_be_repeated(location):
    store = open_store(location)
    assert store.create("key", b"first")
    assert not store.create("key", b"second")
    assert store.create("key", b"first")
    assert store.read("key") == b"first"


def test_one_of_many_racing_creators_wins(location):
    if location.startswith("s3://"):
        skip_on_moto("atomic conditional writes")
    store = open_store(location)
    contents = [bytes([number]) * 100_000 for number in range(8)]
    with ThreadPoolExecutor(8) as threads:
        won = list(threads.map(lambda content: store.create("key", content), contents))
    assert sum(won) == 1
    assert store.read("key") == contents[won.index(True)]


def test_a_file_system_without_hard_links_still_creates_once(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    store = open_store(str(tmp_path))
    assert store.create("key", b"first")
    assert not store.create("key", b"second")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]


def test_a_file_is_no_place_for_runs(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written to"):
        open_store(str(tmp_path / "file" / "out")).check()


@pytest.mark.parametrize("place", ["", "gs://bucket", "s3://", "s3://key:hunter2@bucket/runs"])
def test_other_places_are_refused(place):
    with pytest.raises(InputError, match="s3://BUCKET/PREFIX") as refusal:
        open_store(place)
    assert "hunter2" not in str(refusal.value)


def test_a_missing_bucket_is_named(s3_endpoint):
    with pytest.raises(InputError, match="s3://absent/runs: there is no such bucket"):
        open_store("s3://absent/runs/").check()


def test_wrong_credentials_are_explained_but_not_shown(s3_uri, monkeypatch):
    skip_on_moto("check of credentials")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    with pytest.raises(RunError, match="Check your AWS credentials") as refusal:
        open_store(s3_uri).check()
    assert "hunter2" not in str(refusal.value)
