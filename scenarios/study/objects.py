"""A study that was given in Python, as the plain values that its TOML file would hold."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any


def plain(value: Any, key: str = "") -> Any:
    """A copy, with lists for arrays and text for paths. A key whose value is None is left out."""
    if isinstance(value, PathLike):
        return fspath(value)
    if key == "case":
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(each, name) for name, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value
