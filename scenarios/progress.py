"""How long work tells its caller where it has got to."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how much of it is done, and how much there is."""

_BEFORE_NOTE = " | "


def silent(task: str, done: int, total: int) -> None:
    pass


def with_note(task: str, note: str) -> str:
    """It is still the same task, whatever the note says."""
    return f"{task}{_BEFORE_NOTE}{note}"


def without_note(task: str) -> str:
    return task.partition(_BEFORE_NOTE)[0]
