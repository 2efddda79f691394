"""Work to be done somewhere else, described without Ray."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple


class Call(NamedTuple):
    """A task. `crashed` makes its result if it keeps killing its worker."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    crashed: Callable[[], Any]
    local: bool = False  # it reads this machine's disk
    size: int = 0  # of its arguments, in bytes, if they are large


# Carries out calls, and yields their results in order.
Runner = Callable[[Iterable[Call]], Iterator[Any]]

CRASHED = "reading it killed its worker again and again. Give the workers more memory."
