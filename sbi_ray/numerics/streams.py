"""Random streams: a xoshiro128++ generator for each trajectory."""

import hashlib
import json
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbi_ray.core.arrays import Flags
from sbi_ray.numerics.buffers import zeros
from sbi_ray.numerics.compilation import inlined, kernel
from sbi_ray.numerics.lanes import LANES, Lanes, load, reinterpret, store

# A column for each trajectory: the generator's four words, and the bits to flip in its output.
Streams: TypeAlias = NDArray[np.uint32]
Keys: TypeAlias = NDArray[np.uint64]
State: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


def stream_key(*names: str | int | None) -> Keys:
    """A 128-bit key that depends on `names` alone."""
    digest = hashlib.blake2b(json.dumps(names).encode(), digest_size=16).digest()
    return np.frombuffer(digest, "<u8")


def open_streams(keys: Keys, firsts: NDArray[np.int64]) -> Streams:
    """Streams for groups of LANES trajectories, given each group's key and first number.

    A stream depends only on its key and number, so work can be split anywhere.
    """
    streams = zeros(5, len(firsts) * LANES, np.uint32)
    _seed(np.array(keys, np.uint64, order="C"), firsts.astype(np.uint64), streams)
    return streams


def pair_up(streams: Streams, groups: Flags) -> None:
    """In these groups, a lane of the second half then draws 1 - u where its partner draws u."""
    halves = streams.reshape(len(streams), -1, 2, LANES // 2)
    halves[:-1, groups, 1] = halves[:-1, groups, 0]
    halves[-1, groups, 1] = 0xFFFFFFFF


@kernel
def _seed(keys: Keys, firsts: Keys, streams: Streams) -> None:
    for half in range(2):
        for group in range(len(firsts)):
            for lane in range(LANES):
                # SplitMix64, the seeding that xoshiro's authors recommend.
                number = firsts[group] + np.uint64(lane)
                z = keys[group, half] + number * np.uint64(0x9E3779B97F4A7C15)
                z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                z ^= z >> np.uint64(31)
                streams[2 * half, group * LANES + lane] = np.uint32(z)
                streams[2 * half + 1, group * LANES + lane] = np.uint32(z >> np.uint64(32))


@inlined
def load_state(streams: Streams, start: int) -> State:
    return (
        load(streams, 0, start),
        load(streams, 1, start),
        load(streams, 2, start),
        load(streams, 3, start),
        load(streams, 4, start),
    )


@inlined
def store_state(streams: Streams, start: int, state: State) -> None:
    for row in range(4):
        store(streams, row, start, state[row])


@inlined
def next_word(state: State) -> tuple[State, Lanes]:
    a, b, c, d, flips = state
    total = a + d
    word = ((total << 7) | (total >> 25)) + a
    c ^= a
    d ^= b
    return (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21), flips), word ^ flips


@inlined
def rehash(word: Lanes) -> Lanes:
    """A further word made from this one, for retries that must not advance the stream."""
    word += 0x9E3779B9
    word = (word ^ (word >> 16)) * 0x85EBCA6B
    word = (word ^ (word >> 13)) * 0xC2B2AE35
    return word ^ (word >> 16)


@inlined
def to_uniform(word: Lanes) -> Lanes:
    """The midpoint of one of 2**23 equal cells of (0, 1): never 0 or 1, and symmetric."""
    return reinterpret((word >> 9) | 0x3F800000) - (1 - 2.0**-24)


@inlined
def next_uniform(state: State) -> tuple[State, Lanes]:
    state, word = next_word(state)
    return state, to_uniform(word)


def uniforms(streams: Streams) -> NDArray[np.float32]:
    """The next uniform number of every stream."""
    drawn = zeros(1, streams.shape[1])
    _fill_uniforms(streams, drawn)
    return drawn.ravel()


@kernel
def _fill_uniforms(streams: Streams, drawn: NDArray[np.float32]) -> None:
    for start in range(0, streams.shape[1], LANES):
        state, u = next_uniform(load_state(streams, start))
        store(drawn, 0, start, u)
        store_state(streams, start, state)
