"""Compiling kernels once per machine, wherever the package is installed."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import caching

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting would only slow their loops. There is no
# fastmath: it would let results differ between processors.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _candidate_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    with contextlib.suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sbi-ray"
    if hasattr(os, "getuid"):
        fallback = Path(tempfile.gettempdir()) / f"sbi-ray-kernels-{os.getuid()}"
        with contextlib.suppress(OSError):
            fallback.mkdir(mode=0o700, exist_ok=True)
            # The cache is executable code, so another user's folder must not be trusted.
            if fallback.lstat().st_uid == os.getuid():
                yield fallback


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, or None if there is none.

    Numba's own cache is keyed by path, which changes with every Ray job, and does not notice
    edits to a kernel's callees in other files.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted([*package.glob("numerics/*.py"), *package.rglob("*_kernel.py")]):
        digest.update(source.read_bytes())
    for root in _candidate_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    def get_cache_path(self) -> str:
        return str(cache_folder())


class _CacheImplementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes: ClassVar = [_Locator]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImplementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all that compiling needs, which takes half a second."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def inlined(function: F) -> F:
    """Compile a piece of a kernel, callable only from compiled code."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def spliced(function: F) -> F:
    """Like `inlined`, but before any optimisation, so that the caller's constants unroll loops."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._loaded = function, False
        self.dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)

    def __call__(self, *arguments: Any) -> Any:
        if not self._loaded and (folder := cache_folder()):
            # Actors start together: one compiles while the others wait for its result.
            with FileLock(folder / f"{self._function.__name__}.lock"):
                self.dispatcher._cache = _Cache(self._function)
                self.dispatcher.compile(tuple(map(numba.typeof, arguments)))
            self._loaded = True
        return self.dispatcher(*arguments)


def kernel(function: F) -> F:
    """Compile a function on its first call, or load it from the machine's cache."""
    return cast(F, _Kernel(function))
