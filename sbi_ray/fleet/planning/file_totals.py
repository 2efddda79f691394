"""Getting each file's totals: those that were saved if it is unchanged, and otherwise by tasks."""

import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbi_ray.fleet.planning.calls import CRASHED, Call, Runner
from sbi_ray.fleet.planning.encoding import decoded, encoded
from sbi_ray.fleet.planning.reading import Reading, reduce_file
from sbi_ray.local import Progress
from sbi_ray.logs import ReadOptions
from sbi_ray.logs.folders import Errand, Found, read_files
from sbi_ray.logs.grouping import Contents
from sbi_ray.logs.sources.places import LogPlace
from sbi_ray.storage.keys import key_of
from sbi_ray.storage.saved import Held, SavedWork

# A combining task gets at least a bucket of each of its log's files. So buckets are made smaller
# as the files grow in number, within these sizes, to come to about this many entries together.
_BUCKET_SIZES, _ENTRIES_OF_ONE_BUCKET_EACH = (250, 16_000), 2_000_000


class File(NamedTuple):
    place: LogPlace
    options: ReadOptions
    siblings: int  # the number of files in its entry of the manifest

    @property
    def key(self) -> str:
        return key_of(
            "totals", self.place._replace(table=None), self.options.model_dump(mode="json")
        )


class FileTotals(NamedTuple):
    contents: Contents
    sha256: str | None
    pieces: list[Held]  # each one's buckets
    key: str | None = None  # if they are saved
    was_read: bool = True


def totals_of(
    files: Sequence[File], saved: SavedWork, run: Runner, progress: Progress
) -> list[FileTotals]:
    known: dict[tuple[str, ...], tuple[str, ...]] = {}

    def lean(totals: FileTotals) -> FileTotals:
        """A lake's files name the same thousands of experiments, which are then held once."""
        names = tuple(sorted(map(sys.intern, totals.contents.experiments)))
        contents = totals.contents._replace(experiments=known.setdefault(names, names))
        return totals._replace(contents=contents)

    found = {at: lean(one) for at, file in enumerate(files) if (one := _saved(file.key, saved))}
    digests: dict[int, str | None] = {}
    unfit: set[int] = set()

    def carry_out(errands: list[Errand]) -> Iterator[Found[Held]]:
        calls = (_call(files[errand.file], errand) for errand in errands)
        for errand, reading in zip(errands, run(calls), strict=True):
            contents, buckets, pieces = reading.found
            if not errand.piece:  # the first look, or a fresh start after its pieces failed
                digests[errand.file] = reading.sha256
                unfit.discard(errand.file)
            if not (reading.may_be_saved or pieces):
                unfit.add(errand.file)
            yield Found(contents, buckets and saved.hold(buckets), pieces)

    unread = [at for at in range(len(files)) if at not in found]
    for at, contents, pieces in read_files(unread, carry_out):
        key = None if at in unfit else files[at].key
        found[at] = lean(FileTotals(contents, digests[at], pieces, key))
        if key:
            receipt = saved.hold([encoded((contents, digests[at], len(pieces)))])
            saved.keep([*((f"{key}-{n}", held) for n, held in enumerate(pieces)), (key, receipt)])
        progress(len(found), len(files))
    saved.save()
    return [found[at] for at in range(len(files))]


def _saved(key: str, saved: SavedWork) -> FileTotals | None:
    if (receipt := saved.get(key)) is None:
        return None
    contents, sha256, count = decoded(saved.blob(receipt))
    pieces = [held for n in range(count) if (held := saved.get(f"{key}-{n}")) is not None]
    return FileTotals(contents, sha256, pieces, key, False) if len(pieces) == count else None


def _call(file: File, errand: Errand) -> Call:
    least, most = _BUCKET_SIZES
    size = min(max(_ENTRIES_OF_ONE_BUCKET_EACH // file.siblings, least), most)
    return Call(
        reduce_file,
        (file.options, file.place, errand, size),
        crashed=lambda: Reading(Found(Contents(problem=CRASHED))),
        local=file.place.bucket is None,
    )
