"""Our packages have common names, so a user's own file can hide one of them."""

import importlib.util
import sys
from pathlib import Path

PACKAGES = ("scenarios", "scheduler")
INSTALLED_IN = Path(__file__).parents[1]


def require_own_packages() -> None:
    """Raises ImportError, with the file to rename."""
    for name in PACKAGES:
        found = _file_of(name)
        if found is not None and found != (INSTALLED_IN / name / "__init__.py").resolve():
            theirs = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f"{theirs}: hides agc-sim's own package {name!r}; rename it, for example to"
                f" my_{theirs.name}"
            )


def _file_of(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        spec = importlib.util.find_spec(name)
        origin = spec.origin if spec else None
    return Path(origin).resolve() if origin else None
