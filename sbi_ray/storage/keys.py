"""The keys of saved work, which change with anything that the work depends on."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from sbi_ray.core.serialisation import digest


def key_of(*inputs: object) -> str:
    return digest([source_version(), *inputs]).hex()[:32]


@cache
def source_version() -> str:
    """A digest of the whole package, wording included, as saved work holds messages and pages."""
    package = Path(__file__).parents[1]
    code = hashlib.sha256(f"{np.__version__} {pa.__version__}".encode())
    for source in sorted(package.rglob("*.*")):
        if source.suffix in (".py", ".html", ".css", ".js"):
            code.update(source.read_bytes())
    return code.hexdigest()
