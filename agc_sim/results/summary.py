"""What the data of every schedule, result and analysis can do."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import pandas as pd

from agc_sim.results import files


class Summary(ABC):
    @abstractmethod
    def lead(self) -> list[str]:
        """The answer in plain words, a sentence or two each."""

    @abstractmethod
    def overview(self) -> pd.DataFrame:
        """A short table of text."""

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """The same for programs."""

    @abstractmethod
    def write(self, folder: Path, format: files.Format) -> None:
        """Write its files into a folder that is known to be empty."""

    def save(self, folder: Path, format: files.Format, force: bool = False) -> None:
        """Write its files into any folder, all or none of them."""
        with files.staging(folder, force) as stage:
            self.write(stage, format)


class Tabulated(Summary):
    """Data that are a few small tables."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]: ...

    def document(self) -> dict[str, Any]:
        return {name: files.records(table.head(1000)) for name, table in self.tables().items()}

    def write(self, folder: Path, format: files.Format) -> None:
        for name, table in self.tables().items():
            files.write_table(folder / name, table, format)
