"""Carry values over to a study with more stores or links, in which later elements have moved."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scenarios.system import System

NONE = -1  # in place of an element


class Renumbering:
    """Generators and stores keep their positions among the units, and links among the links."""

    def __init__(self, before: System, after: System) -> None:
        number = {name: element for element, name in enumerate(after.names)}
        self.is_needed = before.names != after.names
        self._elements = [*(number.get(name, NONE) for name in before.names), NONE]
        self._units = np.array(self._elements[before.first_unit : before.first_load])
        self._units -= after.first_unit
        self._unit_count = len(after.grid.units)
        self._store_count = len(after.grid.units.stores)

    def element(self, element: int) -> int:
        """NONE for one that the other study lacks."""
        return self._elements[element]

    def elements(self, elements: Iterable[int]) -> tuple[int, ...]:
        return tuple(map(self.element, elements))

    def set(self, elements: Iterable[int]) -> frozenset[int]:
        return frozenset(self.elements(elements))

    def unit(self, unit: int) -> int:
        return int(self._units[unit])

    def by_unit(self, values: NDArray[Any], new: ArrayLike = 0) -> NDArray[Any]:
        """[..., unit] ``new`` is the added units' value, or has one for every unit."""
        carried = np.full((*values.shape[:-1], self._unit_count), new, values.dtype)
        carried[..., self._units] = values
        return carried

    def by_store(self, values: NDArray[Any], new: ArrayLike = 0) -> NDArray[Any]:
        """[..., store] likewise."""
        carried = np.full((*values.shape[:-1], self._store_count), new, values.dtype)
        carried[..., : values.shape[-1]] = values
        return carried
