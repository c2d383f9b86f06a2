"""The names that a grid's file gives to its elements and buses.

An *id* is agc-sim's own name for one, such as ``gen:3``. An id never means another element.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from scenarios.errors import printable

_ID = re.compile(r"\b(branch|gen|storage|link|load|wind|solar|bus):\d+")


def tidy(text: str) -> str:
    """Without case and blanks, and with one spelling of each accented letter."""
    return unicodedata.normalize("NFC", "".join(text.lower().split()))


def kind_of(id: str) -> str:
    return id.partition(":")[0]


def by_id(kind: str, numbered: Iterable[tuple[int, object]]) -> dict[str, tuple[str, ...]]:
    """From pairs of a number and a name. A name that is empty, or is no text, is left out."""
    names: dict[str, tuple[str, ...]] = {}
    for number, name in numbered:
        if isinstance(name, str) and name.strip():
            id = f"{kind}:{number}"
            names[id] = (*names.get(id, ()), printable(name.strip()))
    return names


@dataclass(frozen=True, eq=False)
class Names:
    # The loads at one bus are one element, so an id can have several names.
    of_ids: dict[str, tuple[str, ...]] = field(default_factory=dict)
    merged_into: dict[int, int] = field(default_factory=dict)  # by bus number

    def with_more(self, of_ids: dict[str, tuple[str, ...]]) -> "Names":
        names = dict(self.of_ids)
        for id, own in of_ids.items():
            kept = self._after_merging(id) if kind_of(id) == "load" else id
            names[kept] = (*names.get(kept, ()), *own)
        return replace(self, of_ids=names)

    def name_of(self, id: str) -> str:
        """Empty where the file gives none."""
        names = self.of_ids.get(id, ())
        return f"{names[0]} and {len(names) - 1} more" if len(names) > 2 else " + ".join(names)

    def beside(self, id: str) -> str:
        """The id, with its name if it has one."""
        name = self.name_of(id)
        return f'{id} "{name}"' if name else id

    def added_to(self, text: str) -> str:
        """The text, with its name after each id that has one."""
        return _ID.sub(lambda id: self.beside(id[0]), text)

    def in_place_of(self, ids: str) -> str:
        """Of one id, or of several as in ``gen:1 > gen:2``. Empty if none has a name."""
        named = _ID.sub(lambda id: self.name_of(id[0]) or id[0], ids)
        return "" if named == ids else named

    def bus_number(self, number: int) -> int:
        return self.merged_into.get(number, number)

    def ids_named(self, name: str, kinds: Collection[str]) -> list[str]:
        """Case and blanks count only where they tell two names apart."""
        name = name.strip()
        alike = [id for id in self._ids_by_name.get(tidy(name), ()) if kind_of(id) in kinds]
        exact = [id for id in alike if name in self.of_ids[id]]
        return list(dict.fromkeys(map(self._after_merging, exact or alike)))

    def id_of(self, text: str, kinds: Collection[str]) -> str:
        """The id for an id, a name, or ``kind:name``. Other text comes back as it is.

        Raises ValueError for a name that several elements of these kinds have.
        """
        if _ID.fullmatch(tidy(text)):
            return self._after_merging(tidy(text))
        kind, _, name = text.partition(":")
        ids = self.ids_named(text, kinds) or self.ids_named(name, {tidy(kind)} & set(kinds))
        if len(ids) > 1:
            choices = ", ".join(ids[:6]) + ", …" * (len(ids) > 6)
            raise ValueError(f"{text!r} has several meanings in the grid; use one of {choices}")
        return ids[0] if ids else text

    def of_kinds(self, kinds: Collection[str]) -> list[str]:
        return [name for id, own in self.of_ids.items() if kind_of(id) in kinds for name in own]

    def _after_merging(self, id: str) -> str:
        kind, _, number = id.partition(":")
        if kind in ("bus", "load") and len(number) < 20:
            return f"{kind}:{self.bus_number(int(number))}"
        return id

    @cached_property
    def _ids_by_name(self) -> dict[str, list[str]]:
        ids: dict[str, list[str]] = {}
        for id, names in self.of_ids.items():
            for name in names:
                ids.setdefault(tidy(name), []).append(id)
        return ids
