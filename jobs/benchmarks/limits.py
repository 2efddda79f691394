"""How close the kernels come to the processor's peak rate of vector arithmetic."""

import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from benchmarks.kernels import THOMPSON, TRAJECTORIES, ours
from benchmarks.measuring import Figure, seconds_each
from sbi_ray.numerics.lanes import LANES, fma, load, store

_PEAK_ROUNDS, _PEAK_OPERATIONS = 2_000_000, 8
# Moving data is not counted, nor is choosing by a mask, which is often free.
_ARITHMETIC = {"fadd", "fsub", "fmul", "fdiv", "fcmp", "call", "sitofp", "fpext", "fptrunc"}
_ARITHMETIC |= {"add", "xor", "and", "or", "shl", "lshr"}


def _workloads() -> dict[str, Callable[[], object]]:
    three, eight = np.array([0.45, 0.5, 0.55]), np.linspace(0.6, 0.9, 8)
    ucb, batches = {"policy": "ucb", "clip_decay": 0.7}, np.full(10, 100)
    return {
        "per-unit UCB, Bernoulli": ours(ucb, three, 1600),
        "per-unit UCB, Gaussian": ours(ucb, three, 1600, gaussian=True),
        "per-unit Thompson, Bernoulli": ours(THOMPSON, three, 400),
        "batched Thompson, Bernoulli": ours(THOMPSON, eight, batches),
        "batched Thompson, Gaussian": ours(THOMPSON, eight, batches, gaussian=True),
    }


def _peak(values: Any) -> None:
    """Independent multiply-adds and additions: enough to fill every vector unit."""
    a, b, c, d = load(values, 0, 0), load(values, 1, 0), load(values, 2, 0), load(values, 3, 0)
    e, f, g, h = load(values, 4, 0), load(values, 5, 0), load(values, 6, 0), load(values, 7, 0)
    x = load(values, 8, 0)
    for _ in range(_PEAK_ROUNDS):
        a, b, c, d = fma(a, x, x), fma(b, x, x), fma(c, x, x), fma(d, x, x)
        e, f, g, h = e + x, f + x, g + x, h + x
    store(values, 0, 0, a + b + c + d + e + f + g + h)


def _count_operations(cache: str) -> list[int]:
    """Run the workloads on kernels compiled afresh, with a counter after each vector operation."""
    os.environ["NUMBA_CACHE_DIR"] = cache
    counter, insert, word = np.zeros(1, np.int64), ir.IRBuilder._insert, ir.IntType(64)

    def insert_and_count(builder: Any, instruction: Any) -> None:
        insert(builder, instruction)
        if instruction.opname.split()[0] in _ARITHMETIC:
            kind = instruction.operands[-1].type if instruction.operands else None
            if isinstance(kind, ir.VectorType) and kind.element != ir.IntType(1):
                cell = builder.inttoptr(word(counter.ctypes.data), word.as_pointer())
                width = 2 if kind.element == ir.DoubleType() else 1
                builder.store(builder.add(builder.load(cell), word(width)), cell)

    ir.IRBuilder._insert = insert_and_count
    counts = []
    for task in _workloads().values():
        counter[0] = 0
        task()
        counts.append(int(counter[0]))
    return counts


def against_the_machine() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as cache,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        counts = pool.apply(_count_operations, (cache,))
    workloads, compiled = _workloads(), numba.njit(_peak)
    values = np.full((9, LANES), 0.5, np.float32)
    peak, *times = seconds_each(lambda: compiled(values), *workloads.values(), repeats=15)
    rate = _PEAK_ROUNDS * _PEAK_OPERATIONS / peak
    yield Figure(
        "Peak of one core", f"{rate * LANES / 1e9:.0f} billion float32 operations a second"
    )
    for name, count, seconds in zip(workloads, counts, times, strict=True):
        each = count * LANES / TRAJECTORIES
        measured = f"{count / seconds / rate:.0%} of peak ({each:,.0f} operations in "
        yield Figure(f"A trajectory of {name}", f"{measured}{seconds / TRAJECTORIES * 1e6:.2f} µs)")
