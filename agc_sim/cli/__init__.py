"""The ``agc-sim`` command. Verbs import what they need as they run, so --help is quick."""

import logging
import sys

from agc_sim.cli import lab_verbs, main_verbs, wind_verbs
from agc_sim.cli.app import LAB, MAIN, WIND, app
from scenarios.errors import InputError
from scheduler.errors import InfeasibleError

__all__ = ["lab_verbs", "main", "main_verbs", "wind_verbs"]

BAD_INPUT = 2
INFEASIBLE = 3
INTERRUPTED = 130

app.registered_commands.sort(key=lambda verb: [MAIN, LAB, WIND].index(str(verb.rich_help_panel)))


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"note: {record.getMessage()}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # No character may stop a run whose work is done.
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("agc_sim").addHandler(notes := _Notes())
    try:
        app(arguments, prog_name="agc-sim")
    except (InputError, InfeasibleError) as error:
        from scenarios.errors import printable

        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else INFEASIBLE)
    except SystemError as error:  # Ctrl-C within a kernel comes out wrapped in these.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        sys.exit(INTERRUPTED)
    except MemoryError:
        print("error: out of memory; use fewer hours, runs or outages", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        logging.getLogger("agc_sim").removeHandler(notes)
