"""The lookup table: for each hour and outage, how the units answer an error."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints

_D_UP, _D_DOWN, _OFFSET = range(3)  # the last axis of ``Table.index``


class Rows(NamedTuple):
    """Table rows, with any leading axes. With m = total error + shift,

    correction = offset + d_up·max(-m, 0) - d_down·max(m, 0),

    where ``d_up`` and ``d_down`` are the participation factors.
    """

    d_up: Floats  # [..., unit]
    d_down: Floats
    offset_mw: Floats = np.zeros(())
    shift_mw: Floats = np.zeros(())  # [...]

    def correction_mw(self, total_mw: Floats | float) -> Floats:
        """(2), as [..., unit]."""
        mismatch = np.asarray(total_mw + self.shift_mw)[..., None]
        shortage = np.maximum(-mismatch, 0)
        surplus = np.maximum(mismatch, 0)
        return np.asarray(self.offset_mw + self.d_up * shortage - self.d_down * surplus)

    def of_units(self, units: slice) -> "Rows":
        vectors = (self.d_up, self.d_down, self.offset_mw)
        return Rows._make([*(each[..., units] for each in vectors), self.shift_mw])

    def at_knots_mw(self, knots_mw: Floats) -> Floats:
        """[row, knot, unit], for total errors [row, knot]."""
        return np.stack([self.correction_mw(totals) for totals in knots_mw.T], axis=1)


@dataclass(frozen=True, eq=False)
class Table:
    """Equal vectors are stored once. ``index[hour, outage]`` names a row's three."""

    shift_mw: Floats  # [hour, outage]
    index: Ints  # [hour, outage, 3] d_up, d_down and offset
    vectors: Floats  # [vector, unit]

    def rows(self, hour: int | slice, outage: int | slice | Ints) -> Rows:
        index = self.index[hour, outage]
        return Rows(
            d_up=self.vectors[index[..., _D_UP]],
            d_down=self.vectors[index[..., _D_DOWN]],
            offset_mw=self.vectors[index[..., _OFFSET]],
            shift_mw=self.shift_mw[hour, outage].copy(),
        )

    def lost_mw(self) -> Floats:
        """[hour, outage] what each row makes up for with no error: the net infeed that is lost."""
        offset_mw = self.vectors.sum(axis=1)[self.index[..., _OFFSET]]
        return np.asarray(offset_mw - self.shift_mw)


class TableBuilder:
    def __init__(self, unit_count: int) -> None:
        self._unit_count = unit_count
        self._position: dict[bytes, int] = {}  # of each distinct vector, by its hash
        self._vectors = bytearray()  # It grows in place, and may take gigabytes.
        self._shifts_mw: list[Floats] = []  # by hour
        self._index: list[Ints] = []

    def add_hour(self, rows: Rows, units: Ints) -> None:
        """``rows`` has a column for each of these units. The others have zeros."""
        by_outage = np.stack([rows.d_up, rows.d_down, rows.offset_mw], axis=1)
        vectors = by_outage.reshape(-1, len(units)).round(13) + 0.0  # Adding 0 turns -0 into 0.
        keys = [vector.tobytes() for vector in vectors]
        position = {
            key: self._position_of(np.frombuffer(key), units) for key in dict.fromkeys(keys)
        }
        self._index.append(np.reshape([position[key] for key in keys], by_outage.shape[:2]))
        self._shifts_mw.append(rows.shift_mw + 0.0)

    def _position_of(self, entries: Floats, units: Ints) -> int:
        vector = np.zeros(self._unit_count)
        vector[units] = entries
        key = hashlib.sha256(vector.data).digest()
        if key not in self._position:
            self._position[key] = len(self._position)
            self._vectors += vector.data
        return self._position[key]

    def table(self, added_as: Ints) -> Table:
        """``added_as[hour]`` counts the calls of ``add_hour`` before the one with its rows."""
        vectors = np.frombuffer(self._vectors).reshape(-1, self._unit_count)
        return Table(np.array(self._shifts_mw)[added_as], np.array(self._index)[added_as], vectors)
