"""Programs written against the release keep working: the interface may only grow."""

import json
import re
from pathlib import Path

from tests.support.interface import interface


def without_place_of_options(text):
    """``**options`` takes names alone, so no program depends on how many parameters precede it."""
    return json.loads(re.sub(r'"options at \d+"', '"options"', text))


RELEASED = without_place_of_options(
    (Path(__file__).parents[1] / "cases" / "released.json").read_text()
)


def offered(entries):
    """A parameter that has gained a default can still be given as before."""
    return {*entries, *(str(entry).partition(" = ")[0] for entry in entries)}


def test_every_released_name_parameter_flag_key_and_column_is_still_there(tmp_path):
    today = without_place_of_options(json.dumps(interface(tmp_path)))
    lost = {part: set(entries) - offered(today.get(part, ())) for part, entries in RELEASED.items()}
    assert {part: entries for part, entries in lost.items() if entries} == {}

    added = {part: set(today[part]) - set(RELEASED[part]) for part in RELEASED if "()" in part}
    required = [(part, new) for part in added for new in added[part] if " = " not in new]
    assert required == []
