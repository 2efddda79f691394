"""The compiled passes over unit rows: binning, adding up, and hashing ids.

Each goes through the rows in order and sorts nothing, so its sums do not depend on how the rows
are cut into chunks.
"""

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.histogram import BINS_PER_DOUBLING
from sbi_ray.logs.ledger_kernel import GOLDEN, add_key, entry_of
from sbi_ray.numerics.compilation import inlined, kernel

Hashes = NDArray[np.uint64]
# The first columns of a cell's sums. Then come each metric's origin, each one's excess, each one's
# distance from having only 0s and 1s, and the strips of centred products.
COUNT, FIRST_ROW, ORIGINS = range(3)
STRIP = 3  # Speed: products in a loop of fixed length, which the compiler unrolls
BIN_BITS = 16  # of a bin's number, which is under 2 ** this
LARGEST_NUMERAL = 10**18 - 1  # an id up to this has one hash, as a number and as text

_U = np.uint64
_ZERO, _NINE, _MINUS, _SPACE = b"09- "


def _bin_shifts() -> Integers:
    """What to add to a double's bits, by its fraction's first eight, for its bin to be the top 16.

    No 256th of the range from 1 to 2 holds two bins' tops, so a carry tells the side of the one.
    """
    tops = 2 ** (np.arange(BINS_PER_DOUBLING + 1) / BINS_PER_DOUBLING)
    fractions, starts = tops.view(np.int64) - (1023 << 52), np.arange(257) << 44
    bins = np.searchsorted(fractions, starts[:-1])
    return np.asarray(((bins + 1) << 48) - np.minimum(fractions[bins] + 1, starts[1:]))


_BIN_SHIFTS = _bin_shifts().view(np.uint64)


@kernel
def add_to_bins(
    groups: Integers,
    metric: int,
    values: Floats,
    sums: Floats,
    start: int,
    size: int,
    table: Integers,
    known: Integers,
) -> tuple[int, int]:
    """Add each outcome to its bin in a `Ledger`, starting and stopping as `number_keys` does.

    A key has the row's group plus the metric and, below that, a number for the outcome's bin. The
    bins are those of `core.histogram.bin_numbers`, but that -0 and extreme sizes stay apart. Each
    has three `sums`: its count, its first outcome, and the others' excess over that.
    """
    groups, values = groups[start:], values[start:]
    for row in range(len(values)):
        value = values[row]
        bits = np.float64(value).view(np.uint64)
        number = (bits + _BIN_SHIFTS[bits >> _U(44) & _U(255)]) >> _U(64 - BIN_BITS)
        key = ((groups[row] + metric) << BIN_BITS) + np.int64(number)
        entry = entry_of(key, table)
        if not table[entry]:
            if size == len(known):
                return start + row, size
            sums[3 * size + 1] = value
            size = add_key(key, entry, size, table, known)
        first = _U(3 * table[entry] - 3)
        sums[first] += 1
        sums[first + _U(2)] += value - sums[first + _U(1)]
    return start + len(values), size


@kernel
def add_units(
    cells: Integers, rows: Integers, values: Floats, sums: Floats, strips: Integers, scratch: Floats
) -> None:
    """Add each unit to its cell, which begins at that entry of `sums`.

    The products follow Welford (1962): a unit whose outcomes lie d from the means of the n before
    it adds d d' n / (n + 1). The excess over the first unit's outcome is a plain sum, and so is
    exact for whole numbers.

    `values` has a row for each metric. Each of `strips` has two metrics, and stands for the
    products of the first with `STRIP` metrics from the second on. `scratch` has a row for each unit
    of a block: d, `STRIP` - 1 zeros, 1 / n and n / (n + 1).
    """
    metrics, per_unit, share = len(values), scratch[:, -2], scratch[:, -1]
    for start in range(0, len(cells), len(scratch)):
        block = cells[start : start + len(scratch)]
        for unit in range(len(block)):
            cell = sums[block[unit] :]
            before = cell[COUNT]
            if not before:
                cell[FIRST_ROW] = rows[start + unit]
                for metric in range(metrics):
                    cell[ORIGINS + metric] = values[metric, start + unit]
            cell[COUNT] = before + 1
            per_unit[unit], share[unit] = 1 / max(before, 1.0), before / (before + 1)
        for metric in range(metrics):
            outcomes, gaps = values[metric, start:], scratch[:, metric]
            origins = sums[ORIGINS + metric :]
            excesses, distances = origins[metrics:], origins[2 * metrics :]
            for unit in range(len(block)):
                at, value = _U(block[unit]), outcomes[unit]
                excess, earlier = value - origins[at], excesses[at]
                gaps[unit] = excess - earlier * per_unit[unit]
                excesses[at] = earlier + excess
                distances[at] += abs(value * value - value)
        for unit in range(len(block)):
            at = _U(block[unit] + ORIGINS + 3 * metrics)
            gaps, its_share = scratch[unit], share[unit]
            for strip in range(len(strips)):
                gap, second = gaps[_U(strips[strip, 0])] * its_share, _U(strips[strip, 1])
                for step in range(STRIP):
                    sums[at + _U(step)] += gap * gaps[second + _U(step)]
                at += _U(STRIP)


@inlined
def _mixed(word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser, plus its input, without which it could simply be run backwards."""
    mixed = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> _U(27))) * _U(0x94D049BB133111EB)
    return (mixed ^ (mixed >> _U(31))) + word


@kernel
def hash_numerals(ids: Integers, out: Hashes) -> None:
    for row in range(len(ids)):
        out[row] = _mixed(_U(ids[row]))


@inlined
def _numeral(text: NDArray[np.uint8]) -> int:
    """The positive number that the text is the usual spelling of, or else 0."""
    if not 0 < len(text) <= 18 or text[0] == _ZERO:
        return 0
    number = 0
    for byte in text:
        if not _ZERO <= byte <= _NINE:
            return 0
        number = 10 * number + byte - _ZERO
    return number


@inlined
def _is_plain(text: NDArray[np.uint8]) -> bool:
    """Whether an id has no padding, and has a digit that placeholders such as 0 and -1 lack."""
    if not (len(text) and _MINUS < text[0] < 128 and _SPACE < text[-1] < 128):
        return False
    for byte in text:  # noqa: SIM110 (Numba has no generators)
        if _ZERO < byte <= _NINE:
            return True
    return False


@kernel
def hash_texts(offsets: Integers, content: NDArray[np.uint8], out: Hashes, plain: Flags) -> None:
    """Of an Arrow array's texts. `plain` gets whether each is surely an id as it stands."""
    for row in range(len(out)):
        text = content[offsets[row] : offsets[row + 1]]
        plain[row] = _is_plain(text)
        number = _numeral(text)
        if number:
            out[row] = _mixed(_U(number))
            continue
        state, word = GOLDEN, _U(0)
        for at in range(len(text)):
            word = (word << _U(8)) | _U(text[at])
            if at & 7 == 7:
                state = _mixed(state ^ word)
        out[row] = _mixed(_mixed(state ^ word) + _U(len(text)))
