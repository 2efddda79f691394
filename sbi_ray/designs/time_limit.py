"""Giving up on a user's code that does not return."""

import faulthandler
import os
import signal
import threading
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NoReturn, TypeVar, cast

T = TypeVar("T")

# Set in the environment of a process that will be replaced if it ends, such as a Ray worker.
EXPENDABLE = "SBI_RAY_EXPENDABLE"
_SECONDS_TO_UNWIND = 5.0
_DEPUTIES = threading.local()


class Overdue(BaseException):
    """Not an Exception, which a user's retry loop would catch."""


def call_within(seconds: float, function: Callable[[], T]) -> T:
    """The function's result. Raises Overdue if it takes longer than `seconds`."""
    call = _interrupted if _alarm_is_free() else _abandoned
    if EXPENDABLE not in os.environ:
        return call(seconds, function)
    # Compiled code may heed no signal and keep the interpreter's lock. This needs neither.
    faulthandler.dump_traceback_later(seconds + _SECONDS_TO_UNWIND, exit=True, file=2)
    try:
        return call(seconds, function)
    finally:
        faulthandler.cancel_dump_traceback_later()


def _alarm_is_free() -> bool:
    return (
        hasattr(signal, "setitimer")
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
    )


def _interrupted(seconds: float, function: Callable[[], T]) -> T:
    def ring(*_: object) -> NoReturn:
        raise Overdue

    signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            return function()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _abandoned(seconds: float, function: Callable[[], T]) -> T:
    """A thread cannot be stopped, so the call goes to one that nothing waits for at exit."""
    deputy = vars(_DEPUTIES).pop("idle", None) or _Deputy()
    deputy.calls.put(partial(copy_context().run, function))
    try:
        result, error = deputy.answers.get(timeout=seconds)
    except Empty:
        raise Overdue from None
    _DEPUTIES.idle = deputy
    if error is not None:
        raise error
    return cast(T, result)


class _Deputy:
    """A thread that is kept between calls, as starting one costs more than most calls do."""

    def __init__(self) -> None:
        self.calls: SimpleQueue[Any] = SimpleQueue()
        self.answers: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=_serve, args=(self.calls, self.answers), daemon=True).start()

    def __del__(self) -> None:
        self.calls.put(None)


def _serve(calls: SimpleQueue[Any], answers: SimpleQueue[Any]) -> None:
    while call := calls.get():
        try:
            answers.put((call(), None))
        except BaseException as error:
            answers.put((None, error))
