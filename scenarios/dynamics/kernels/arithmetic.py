"""Small functions of single numbers, for all kernels."""

from scenarios.arrays import inner


@inner
def clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


@inner
def between(start: float, end: float, done: float) -> float:
    return start + done * (end - start)
