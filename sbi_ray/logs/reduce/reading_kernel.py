"""The compiled passes over unit rows: numbering keys, adding up, binning, and hashing ids.

Each goes through the rows in order and sorts nothing, so its sums do not depend on how the rows
are cut into chunks. The caller makes sure that every array has room.
"""

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Flags, Floats, Integers
from sbi_ray.core.histogram import BINS_PER_DOUBLING, DOUBLINGS
from sbi_ray.numerics.compilation import inlined, kernel

Hashes = NDArray[np.uint64]
# The first columns of a cell's sums. Then come each metric's origin, each one's excess, each one's
# number of outcomes other than 0 and 1, and the upper triangle of the centred products.
COUNT, FIRST_ROW, ORIGINS = range(3)
BIN_BITS = 13  # of a bin's number, which is under 2 ** this
LARGEST_NUMERAL = 10**18 - 1  # an id up to this has one hash, as a number and as text

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
_ZERO, _NINE, _MINUS, _SPACE = b"09- "
_REACH = DOUBLINGS * BINS_PER_DOUBLING
_FRACTION = (1 << 52) - 1  # the bits of a double below its exponent
# The tops of the bins from 1 to 2, as those bits. No 256th of that range holds two of them, so the
# first eight bits leave one comparison to make.
_TOPS = (2 ** (np.arange(BINS_PER_DOUBLING + 1) / BINS_PER_DOUBLING)).view(np.int64) - (1023 << 52)
_FIRST_TOP = np.searchsorted(_TOPS, np.arange(256) << 44)


@kernel
def number_keys(keys: Integers, table: Integers, known: Integers, size: int, out: Integers) -> int:
    """Give each key its position among the `size` that are `known`, adding those that are new.

    `table` is a hash table of those positions plus 1, with linear probing. Returns the new size.
    """
    mask = _U(len(table) - 1)
    for row in range(len(keys)):
        key = keys[row]
        at = ((_U(key) * _GOLDEN) >> _U(32)) + (_U(key) >> _U(40)) * _U(0x9E3779B1) & mask
        while table[at] and known[_U(table[at] - 1)] != key:
            at = (at + _U(1)) & mask
        if not table[at]:
            known[size] = key
            size += 1
            table[at] = size
        out[row] = table[at] - 1
    return size


@kernel
def add_units(cells: Integers, rows: Integers, values: Floats, sums: Floats, gaps: Floats) -> None:
    """Add each unit to its cell. `values` has a row for each metric, and `gaps` is scratch space.

    The products follow Welford (1962): a unit whose outcomes lie d from the means of the n before
    it adds d d' n / (n + 1). The excess over the first unit's outcome is a plain sum, and so is
    exact for whole numbers.
    """
    metrics, one = _U(len(values)), _U(1)
    for unit in range(len(cells)):
        cell = sums[_U(cells[unit])]
        before = cell[COUNT]
        if not before:
            cell[FIRST_ROW] = rows[unit]
            for metric in range(metrics):
                cell[_U(ORIGINS) + metric] = values[metric, unit]
        cell[COUNT] = before + 1
        per_unit, share = 1 / max(before, 1.0), before / (before + 1)
        for metric in range(metrics):
            value, at = values[metric, unit], _U(ORIGINS) + metric
            excess = value - cell[at]
            gaps[metric] = excess - cell[at + metrics] * per_unit
            cell[at + metrics] += excess
            cell[at + metrics + metrics] += (value != 0) & (value != 1)
        at = _U(ORIGINS) + _U(3) * metrics
        for first in range(metrics):
            gap = gaps[first] * share
            for second in range(first, metrics):
                cell[at] += gap * gaps[second]
                at += one


@kernel
def bin_keys(bits: Integers, groups: Integers, out: Integers) -> None:
    """Each group's number, with the outcome's bin below it. `bits` are those of the outcomes.

    The bins are those of `core.histogram.bin_numbers`, found without a logarithm.
    """
    for row in range(len(bits)):
        size = bits[row] & 0x7FFFFFFFFFFFFFFF
        fraction = size & _FRACTION
        top = _FIRST_TOP[_U(fraction >> 44)]
        step = ((size >> 52) - 1023) * BINS_PER_DOUBLING + top + (fraction > _TOPS[_U(top)])
        sign = (size != 0) * (1 + 2 * (bits[row] >> 63))
        number = sign * (min(max(step, -_REACH), _REACH) + _REACH + 1) + 2 * _REACH + 1
        out[row] = (groups[row] << BIN_BITS) + number


@kernel
def add_to_bins(bins: Integers, values: Floats, sums: Floats) -> None:
    """A bin's sums are its count, its first outcome, and the others' excess over that."""
    for row in range(len(bins)):
        at = _U(bins[row])
        if not sums[at, 0]:
            sums[at, 1] = values[row]
        sums[at, 0] += 1
        sums[at, 2] += values[row] - sums[at, 1]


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
        state, word = _GOLDEN, _U(0)
        for at in range(len(text)):
            word = (word << _U(8)) | _U(text[at])
            if at & 7 == 7:
                state = _mixed(state ^ word)
        out[row] = _mixed(_mixed(state ^ word) + _U(len(text)))
