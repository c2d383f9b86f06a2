"""Print the dependencies and extras in pyproject.toml, each pinned to its lowest version."""

import re
import tomllib
from pathlib import Path

pyproject = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
requirements = pyproject["project"]["dependencies"]
for extra in ("ac", "dask", "gym", "helics"):
    requirements += pyproject["project"]["optional-dependencies"][extra]
for requirement in requirements:
    print(re.sub(r">=([^,]+).*", r"==\1", requirement))
