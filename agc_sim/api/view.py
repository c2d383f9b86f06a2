"""What every value that users get back can do. It shows data that a lower layer holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

from agc_sim.results import files
from agc_sim.results.summary import Summary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_Data = TypeVar("_Data", bound=Summary, covariant=True)
_T = TypeVar("_T")


class View(Generic[_Data]):
    """Pages are imported when one is first needed, since Plotly is slow to load."""

    def __init__(self, data: _Data) -> None:
        self._data = data

    def plot(self) -> "Figure":
        """The main figure of its report, as a Plotly figure."""
        from agc_sim.pages.catalogue import page_of

        return page_of(self._data).main_figure()

    def __repr__(self) -> str:
        return "\n".join([*self._data.lead(), self._data.overview().to_string(index=False)])

    def _repr_html_(self) -> str:
        from agc_sim.pages.page import fragment

        return fragment(self._data.lead(), self._data.overview())


class WithLogs(View[_Data]):
    def save(
        self, folder: str | Path, *, format: files.Format = "parquet", force: bool = False
    ) -> None:
        """Write its tables into a folder. Without ``force``, no file there is replaced."""
        self._data.save(Path(folder), format, force)


class WithSmallTables(View[_Data]):
    def save(
        self, folder: str | Path, *, format: files.Format = "csv", force: bool = False
    ) -> None:
        """Write its tables into a folder. Without ``force``, no file there is replaced."""
        self._data.save(Path(folder), format, force)


def data_of(view: View[_Data]) -> _Data:
    return view._data  # noqa: SLF001  The one way from a view to its data.


class Shown(Generic[_T]):
    """A member of a view that is its data's member of the same name."""

    def __init__(self, meaning: str) -> None:
        self.__doc__ = meaning

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, view: None, owner: type) -> "Shown[_T]": ...

    @overload
    def __get__(self, view: View[Any], owner: type) -> _T: ...

    def __get__(self, view: View[Any] | None, owner: type) -> Any:
        return self if view is None else getattr(data_of(view), self._name)
