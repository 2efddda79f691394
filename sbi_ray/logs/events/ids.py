"""Units' ids as 64-bit keys. 7, 7.0 and "7" have one key, whichever table they are in."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbi_ray.core.arrays import Flags
from sbi_ray.errors import InputError
from sbi_ray.logs.detect import hints, values
from sbi_ray.logs.detect.labels import as_text
from sbi_ray.logs.reduce.id_hashes import hashed_ids
from sbi_ray.logs.reduce.reading_kernel import Hashes
from sbi_ray.logs.sources.arrays import as_mask, keep_rows, matches
from sbi_ray.logs.sources.source import Chunk

_LOST_DIGITS = (
    "is an id that was stored as a fraction, and may have lost digits. Export the ids as whole "
    "numbers or as text."
)


def unit_column(source: str, names: list[str], remedy: str) -> str:
    """The one column whose name says that it holds units' ids."""
    if len(found := hints.unit_columns(names)) == 1:
        return found[0]
    problem = f"no column of units' ids was found among {str(names)[:300]}"
    if found:
        problem = f"{' and '.join(map(repr, found))} could each hold the units' ids"
    raise InputError(f"{source}: {problem}. Name it with {remedy}.")


class Ids:
    """Reads one table's ids, and remembers how those of digits alone were written."""

    def __init__(self) -> None:
        self._padded = ""  # the longest with a zero in front
        self._shortest = ""

    def keys(self, chunk: Chunk) -> tuple[Flags, Hashes]:
        """Which rows have an id under `unit`, and those rows' keys."""
        ids = values.plain(chunk, "unit")
        present = ~as_mask(pc.is_null(ids, nan_is_null=True))
        ids = _whole(chunk.take(present) if not present.all() else chunk)
        named, hashes = hashed_ids(ids)
        if not named.all():  # elsewhere 0 stands for nobody, but here it may be the first unit
            named[~named] = matches(as_text(keep_rows(ids, ~named)), r"^\s*0+\s*$")
        present[present] = named
        self._note_digits(keep_rows(ids, named) if not named.all() else ids)
        return present, hashes[named]

    def _note_digits(self, ids: pa.Array) -> None:
        if pa.types.is_integer(ids.type):
            seen = [str(pc.min(ids).as_py())] if len(ids) else []
        elif len(digits := ids.filter(pc.ascii_is_decimal(ids))):
            lengths, zeroed = pc.binary_length(digits), digits.filter(pc.starts_with(digits, "0"))
            seen = [digits[pc.index(lengths, pc.min(lengths)).as_py()].as_py()]
            padded = zeroed.filter(pc.not_equal(zeroed, "0"))[:1].to_pylist()
            self._padded = max([self._padded, *padded], key=len)
        else:
            return
        self._shortest = min(filter(None, [self._shortest, *seen]), key=len, default="")

    def lost_zeros(self, other: "Ids") -> tuple[str, str] | None:
        """An id of each, if only `other`'s have zeros in front, and so only some would match."""
        is_lost = not self._padded and 0 < len(self._shortest) < len(other._padded)
        return (self._shortest, other._padded) if is_lost else None


def _whole(chunk: Chunk) -> pa.Array:
    """The ids as integers or as text, without the decimals that a spreadsheet or pandas adds."""
    ids = values.plain(chunk, "unit")
    if pa.types.is_integer(ids.type):
        return ids
    if pa.types.is_floating(ids.type):
        numbers = ids.to_numpy()
        chunk.refuse(
            (numbers % 1 != 0) | (np.abs(numbers) >= 2 ** (np.finfo(numbers.dtype).nmant + 1)),
            "unit",
            _LOST_DIGITS,
        )
        return ids.cast(pa.int64())
    text = as_text(ids)
    if pc.any(pc.match_substring(text, "+")).as_py():
        chunk.refuse(matches(text, r"^\s*\d(\.\d+)?[eE]\+\d+\s*$"), "unit", _LOST_DIGITS)
    if pc.any(pc.match_substring(text, ".0")).as_py():
        text = pc.replace_substring_regex(text, r"^\s*(-?\d+)\.0+\s*$", r"\1")
    if not (lower := pc.ascii_lower(text)).equals(text):  # hexadecimal digits have no case
        text = pc.if_else(pc.match_substring_regex(lower, r"^\s*[0-9a-f-]{8,}\s*$"), lower, text)
    return text
