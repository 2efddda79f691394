"""A night reads only the files that have changed, and gives what a run from nothing does."""

import os
import pickle
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sbi_ray
from sbi_ray.errors import StorageError
from sbi_ray.fleet.execution import cluster
from sbi_ray.fleet.planning import file_totals, shares
from sbi_ray.fleet.planning.encoding import decoded
from sbi_ray.fleet.planning.manifest import read_manifest
from sbi_ray.fleet.planning.reading import reduce_file
from sbi_ray.fleet.planning.workload import Workload, list_logs
from sbi_ray.logs.sources import pieces
from sbi_ray.storage import keys, pruning, tables
from sbi_ray.storage.packing import packed, unpacked
from sbi_ray.storage.store import open_store
from tests.support.disturbed import run_here, whole_run
from tests.support.fleets import read_here, run_in_turn, write_manifest

ENTRY = 'log = "lake"\ndesign = "uniform"\nmetric = "spend"\nreference = "a"'


def day(number, rows=900, seed=0):
    rng = np.random.default_rng([number, seed])
    columns = {"experiment": rng.choice(list("uvwxyz"), rows), "day": number}
    columns |= {"user_id": [f"secret-{number}-{row:04}" for row in range(rows)]}
    columns |= {"arm": rng.choice(["a", "b"], rows), "outcome": rng.integers(0, 2, rows)}
    return pd.DataFrame(columns | {"spend": rng.integers(1, 9, rows) / 10})


class Lake:
    def __init__(self, folder):
        self.folder, self.logs, self.out = folder, folder / "lake", folder / "out"
        self.logs.mkdir()
        for number in range(3):
            self.write(number)
        self.manifest = write_manifest(folder, ENTRY)

    def write(self, number, **how):
        day(number, **how).to_csv(self.logs / f"{number}.csv", index=False)

    def read(self, store, run=run_in_turn, **how):
        workload = Workload()
        listed = list_logs(read_manifest(self.manifest), workload)
        return read_here(listed, workload, run, store, **how)

    def night(self, **how):
        """The names of the files that were read. The jobs must be those of a run from nothing."""
        opened = []

        def run(calls):
            for call in calls:
                if call.function is reduce_file:
                    opened.append(call.arguments[1].name.removeprefix("lake/"))
                yield call.function(*call.arguments)

        tonight, fresh = self.read(open_store(str(self.out)), run, **how), self.read(None)
        assert fresh.jobs
        assert [job._replace(sealed=b"") for job in tonight.jobs] == [
            job._replace(sealed=b"") for job in fresh.jobs
        ]
        assert (tonight.sources, tonight.failures) == (fresh.sources, fresh.failures)
        assert tonight.files_read == len(set(opened))
        return sorted(set(opened))

    @property
    def packs(self):
        return sorted((self.out / "saved").glob("*.parquet"))

    @property
    def blobs(self):
        held = (tables.from_parquet(pack.read_bytes())["blobs"].to_pylist() for pack in self.packs)
        return [unpacked(blob) for pack in held for entry in pack for blob in entry]


EVERY = ["0.csv", "1.csv", "2.csv"]


@pytest.fixture
def lake(tmp_path):
    lake = Lake(tmp_path)
    assert lake.night() == EVERY
    return lake


def test_only_new_files_are_read(lake):
    assert lake.night() == []
    lake.write(3)
    assert lake.night() == ["3.csv"]
    assert lake.night(trusted=False) == [*EVERY, "3.csv"]
    assert lake.night() == []


def test_a_file_restated_with_its_size_and_time_is_read_again(lake):
    before = (path := lake.logs / "1.csv").stat()
    lake.write(1, seed=1)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert lake.night() == ["1.csv"]


def test_a_removed_or_renamed_file(lake):
    (lake.logs / "0.csv").unlink()
    assert lake.night() == []
    (lake.logs / "1.csv").rename(lake.logs / "9.csv")
    assert lake.night() == ["9.csv"]


def test_a_changed_option_setting_or_reader(lake, monkeypatch):
    write_manifest(lake.folder, ENTRY + "\nconfidence_level = 0.8")
    assert lake.night() == []
    write_manifest(lake.folder, ENTRY + '\nwhere = "day!=1"')
    assert lake.night() == EVERY
    monkeypatch.setattr(keys, "source_version", lambda: "another")
    assert lake.night() == EVERY


def test_a_file_that_changes_after_it_is_listed_is_not_saved(lake):
    lake.write(3)

    def run(calls):
        lake.write(3, seed=1)
        return run_in_turn(calls)

    lake.read(open_store(str(lake.out)), run)
    assert not any(b"lake/3.csv" in blob for blob in lake.blobs)


def test_files_on_s3_go_by_their_tags(lake, s3_uri):
    bucket = open_store(s3_uri)
    for name in EVERY:
        bucket.write(name, (lake.logs / name).read_bytes())
    write_manifest(lake.folder, ENTRY.replace("lake", s3_uri))
    assert (len(lake.night()), lake.night()) == (3, [])
    bucket.write("1.csv", day(1, seed=1).to_csv(index=False).encode())
    assert lake.night() == [f"{s3_uri}/1.csv"]


def test_damaged_totals_are_read_again(lake):
    for pack in lake.packs:
        content = bytearray(pack.read_bytes())
        content[len(content) // 3] ^= 1
        pack.write_bytes(content)
    assert (lake.night(), lake.night()) == (EVERY, [])


def test_a_stopped_night_keeps_its_reading(tmp_path):
    def run(calls):
        for number, call in enumerate(calls):
            if number == 3:
                raise KeyboardInterrupt
            yield call.function(*call.arguments)

    (lake := Lake(tmp_path)).write(3)
    with pytest.raises(KeyboardInterrupt):
        lake.read(open_store(str(lake.out)), run)
    assert lake.night() == ["3.csv"]


def test_pieces_and_buckets_are_saved_too(tmp_path, monkeypatch):
    whole = (lake := Lake(tmp_path)).read(None)
    monkeypatch.setattr(file_totals, "_BUCKET_SIZES", (1, 1))
    monkeypatch.setattr(shares, "EXPERIMENTS_IN_A_SHARE", 2)
    assert lake.read(None).inputs_digest == whole.inputs_digest
    monkeypatch.setattr(pieces, "PIECE_BYTES", 5000)
    assert (lake.night(), lake.night()) == (EVERY, [])
    alone = sbi_ray.analyze(lake.logs, "uniform", metric="spend", method="wald")._evidence.parts
    for job, part in zip(lake.read(None).jobs, alone, strict=True):
        assert (
            job.open().experiment.co_moments.tolist()
            == part.analysis.experiment.co_moments.tolist()
        )


def test_no_id_is_kept(lake):
    assert lake.blobs
    assert not any(b"secret" in blob for blob in lake.blobs)
    write_manifest(lake.folder, ENTRY + '\nwhere = "user_id!=secret-0-0001"')
    assert (lake.night(), lake.night()) == (EVERY, EVERY)
    by_user = day(0).rename(columns={"outcome": "successes"}).assign(trials=3)
    shutil.rmtree(lake.logs)
    by_user.to_csv(lake.logs, index=False)
    write_manifest(lake.folder, 'log = "lake"\ndesign = "uniform"\ncolumns.segment = "user_id"')
    assert (lake.night(), lake.night()) == (["lake"], ["lake"])
    assert not any(b"secret" in blob for blob in lake.blobs)


def test_saved_totals_cannot_run_code(tmp_path):
    class Hostile:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(pickle.UnpicklingError):
        decoded(packed(pickle.dumps(Hostile())))
    assert not (tmp_path / "made").exists()


def test_totals_that_are_no_longer_needed_go_and_other_files_stay(lake):
    theirs = {name: lake.out / "saved" / name for name in ("notes.txt", "0" * 24 + ".parquet")}
    for path in theirs.values():
        day(0).to_parquet(path)
    for seed in range(1, 5):
        lake.write(0, seed=seed)
        lake.write(1, seed=seed)
        assert lake.night() == EVERY[:2]
    assert all(path.exists() for path in theirs.values())
    theirs["0" * 24 + ".parquet"].unlink()
    lake.night()
    assert sum(b"lake/0.csv" in blob for blob in lake.blobs) == 1


def test_a_night_goes_on_where_nothing_may_be_saved(tmp_path):
    lake, store = Lake(tmp_path), open_store(str(tmp_path / "out"))

    def refuse(*_):
        raise StorageError("AccessDenied")

    store.write = refuse
    assert len(lake.read(store).jobs) == 6
    lake.out.mkdir()
    (lake.out / "saved").write_text("mine")
    assert (lake.night(), lake.night()) == (EVERY, EVERY)
    assert (lake.out / "saved").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sbi_ray.ResultWarning")
def test_whole_nights_equal_analyze_and_an_unchanged_one_needs_no_ray(
    tmp_path, ray_address, monkeypatch
):
    lake = Lake(tmp_path)
    night = partial(run_here, lake.manifest, lake.out)
    night(ray_address)
    lake.write(3)
    second = night(ray_address, workers=2)
    assert (second.record.summary.files_read, second.record.summary.files_reused) == (1, 3)
    options = {"metric": "spend", "reference": "a", "simulations": 200, "seed": 7}
    expected = sbi_ray.analyze(lake.logs, "uniform", interim=True, **options)  # as they have grown
    assert second.intervals() == list(expected)

    with monkeypatch.context() as patch:
        patch.setattr(cluster, "connect", None)
        third = night(None)
    assert (third.record.summary.reused, third.record.summary.changes) == (6, [])
    verdicts = pd.read_parquet(lake.out / "latest" / "verdicts.parquet")
    assert verdicts.text.tolist() == expected.verdicts().text.tolist()

    # The jobs are then only stubs, and must be made again if the results have gone.
    packs = lake.packs
    assert len(pruning.prune(open_store(str(lake.out)), 1)) == 2
    assert lake.packs == packs
    shutil.rmtree(lake.out / "runs" / third.run_id / "p-values")
    assert night(ray_address).record.summary.computed == 6
    assert whole_run(lake.out).intervals() == list(expected)
