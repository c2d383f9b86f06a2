"""The one reader behind wind histories, load and forecast profiles, and events files."""

from scenarios.tables.files.reading import Data, read_table
from scenarios.tables.files.table import Table
from scenarios.tables.files.text import read_text
from scenarios.tables.options import ReadOptions
from scenarios.tables.series.history import History, read_history
from scenarios.tables.series.profile import Profile, read_profile

__all__ = [
    "Data",
    "History",
    "Profile",
    "ReadOptions",
    "Table",
    "read_history",
    "read_profile",
    "read_table",
    "read_text",
]
