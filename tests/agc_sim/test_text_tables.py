import pandas as pd
import pytest
from rich.console import Console

from agc_sim.cli.text_tables import as_tables

BACKTEST = {
    "Forecast": "under 10%",
    "Hours": "4,417",
    "Missed": "1.3%",
    "Days missed": "8.7%",
    "Width": "37.7%",
    "Adaptation": "1.24",
    "Cost/h": "463",
    "Up MW": "39.7",
    "Down MW": "36.7",
    "Deficit MWh": "12,300",
    "Curtailed MWh": "456",
    "Unserved MWh": "78.9",
    "Operating cost": "1,990,000",
}


def test_no_word_or_number_is_cut_at_any_width_of_the_screen():
    words = {word for heading, cell in BACKTEST.items() for word in f"{heading} {cell}".split()}
    for width in range(30, 160):
        screen = Console(width=width, color_system=None)
        with screen.capture() as printed:
            screen.print(*as_tables(pd.DataFrame([BACKTEST]), width))
        assert words <= set(printed.get().split()), width


@pytest.mark.parametrize(("width", "count"), [(160, 1), (100, 2)])
def test_a_table_is_split_only_if_it_must_be_and_each_part_names_its_rows(width, count):
    tables = as_tables(pd.DataFrame([BACKTEST]), width)
    assert [str(table.columns[0].header) for table in tables] == ["Forecast"] * count
