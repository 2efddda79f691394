"""Reading a chunk ahead on a second thread. Arrow, DuckDB and NumPy let go of Python's lock."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from sbi_ray.logs.sources.source import Chunk


@contextmanager
def read_ahead(chunks: Iterator[Chunk]) -> Iterator[Iterator[Chunk]]:
    """The same chunks. Once the block is left, nothing is being read."""
    with ThreadPoolExecutor(1) as thread:

        def in_turn() -> Iterator[Chunk]:
            coming = thread.submit(next, chunks, None)
            while (chunk := coming.result()) is not None:
                coming = thread.submit(next, chunks, None)
                yield chunk

        yield in_turn()
