"""What a study with measured outputs cannot do."""

from scenarios.errors import InputError
from scenarios.events import clock
from scenarios.study.model import Study


def refuse_if_measured(study: Study, what: str) -> None:
    if study.measured:
        problem = f"takes the place of the optimised schedule that {what} needs"
        raise InputError.at(study.source, "measured", f"{problem}; remove [measured] for that")


def require_span(study: Study, start_s: int, end_s: int) -> None:
    """A run must lie within the table."""
    measured = study.measured
    if measured and not (
        measured.start_s <= start_s < measured.end_s and measured.start_s < end_s <= measured.end_s
    ):
        problem = (
            f"{measured.name} covers {clock(measured.start_s)} to {clock(measured.end_s)}, but the"
            f" run is from {clock(start_s)} to {clock(end_s)}; replay a time within the table, or"
            " add rows to it"
        )
        raise InputError.at(study.source, "measured.file", problem)
