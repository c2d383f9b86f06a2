"""The public names that come from the other two packages."""

from scenarios.errors import InputError
from scenarios.study.loading import load_study
from scenarios.study.model import Study
from scheduler.errors import InfeasibleError, UnsolvedError
from scheduler.table import Rows

__all__ = ["InfeasibleError", "InputError", "Rows", "Study", "UnsolvedError", "load_study"]
