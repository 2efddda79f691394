"""The engine's version: a digest of the code that turns totals into results.

A run reuses an experiment only under the same version, so no change to that code can go unnoticed.
Comments, docstrings, layout and prose are left out, as rewording must not recompute a fleet. Prose
is any string with a space between two words, so the engine must decide nothing by such a string.
"""

import ast
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import sbi_ray
from sbi_ray.numerics.compilation import cache_folder
from sbi_ray.storage.keys import key_of

_PARTS = ("core", "numerics", "designs", "simulation", "inference")
_DIGITS = 16
_PROSE = re.compile(r"\S\s+\w|\w\s+\S")


@cache
def engine_version() -> str:
    """Parsing the source takes half a second, so the answer is kept beside the compiled kernels."""
    folder = cache_folder()
    kept = folder and folder / f"engine-{key_of(sys.version)}"
    with suppress(OSError):
        if kept and len(version := kept.read_text(encoding="ascii")) == _DIGITS:
            return version
    version = _from_source()
    with suppress(OSError):
        if kept:
            kept.write_text(version, encoding="ascii")
    return version


def _from_source() -> str:
    package, code = Path(sbi_ray.__file__).parent, hashlib.sha256()
    for part in _PARTS:
        for source in sorted((package / part).rglob("*.py")):
            code.update(logic_of(source.read_bytes()).encode())
    return code.hexdigest()[:_DIGITS]


def logic_of(source: bytes | str) -> str:
    """A text that is the same for two sources that differ only in their wording."""
    return " ".join(_tokens(ast.parse(source)))


def _tokens(root: ast.AST) -> Iterator[str]:
    waiting: list[object] = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            parts = [part for part in node if not _is_docstring(part)]
            yield str(len(parts))
            waiting += parts
        elif not isinstance(node, ast.AST):
            yield repr(node)
        elif _is_prose(node):
            yield "prose"
        else:
            yield type(node).__name__
            waiting += [getattr(node, name, None) for name in node._fields if name != "ctx"]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_prose(node: ast.AST) -> bool:
    if isinstance(node, ast.JoinedStr):
        parts = (str(part.value) if isinstance(part, ast.Constant) else "_" for part in node.values)
        text = "".join(parts)
        return bool(_PROSE.search(text) and re.search("[a-z]", text))
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, str)
        and bool(_PROSE.search(node.value))
    )
