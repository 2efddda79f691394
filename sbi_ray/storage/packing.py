"""Compressing bytes where they are made, so that the driver only has to pass them on."""

import pyarrow as pa

_LENGTH_BYTES = 8


def packed(content: bytes) -> bytes:
    compressed: bytes = pa.Codec("zstd", 1).compress(content, asbytes=True)
    return len(content).to_bytes(_LENGTH_BYTES) + compressed


def unpacked(blob: bytes) -> bytes:
    size = int.from_bytes(blob[:_LENGTH_BYTES])
    content: bytes = pa.Codec("zstd").decompress(blob[_LENGTH_BYTES:], size, asbytes=True)
    return content
