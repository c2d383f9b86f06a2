"""Hold back Ctrl-C during work that must not be cut short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

Handler = Callable[..., Any]


def ctrl_c_handler() -> Handler | None:
    """None where it cannot be replaced."""
    handler = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    return handler if is_main and callable(handler) else None


@contextmanager
def on_ctrl_c(handler: Handler) -> Iterator[None]:
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def delaying_interrupt() -> Iterator[None]:
    """Ctrl-C takes effect afterwards. zipfile and pydantic would lose it, or raise other errors."""
    if ctrl_c_handler() is None:
        yield
        return
    received = []
    try:
        with on_ctrl_c(lambda number, _: received.append(number)):
            yield
    finally:
        if received:
            signal.raise_signal(signal.SIGINT)


class HeldErrors:
    """Those that must not be raised while a solver runs. It is true once it has any."""

    def __init__(self) -> None:
        self._errors: list[BaseException] = []

    def __bool__(self) -> bool:
        return bool(self._errors)

    def call(self, function: Handler, *arguments: object) -> None:
        try:
            function(*arguments)
        except BaseException as error:
            self._errors.append(error)

    @contextmanager
    def until_the_end(self) -> Iterator[None]:
        """Hold what Ctrl-C raises too. Then raise the first."""
        handler = ctrl_c_handler()
        with on_ctrl_c(partial(self.call, handler)) if handler else nullcontext():
            yield
        if self._errors:
            raise self._errors[0]
