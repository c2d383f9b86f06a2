"""MATPOWER's .mat files. SciPy reads their data, and runs nothing that they name."""

import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from scipy.io.matlab import MatReadError, loadmat

from scenarios.errors import InputError
from scenarios.grid.formats import arrays
from scenarios.grid.formats.case_file import CaseFile
from scenarios.tables.files.text import MAX_FILE_BYTES, read_bytes

_HEADER_BYTES = 128
# The types of a file's elements.
_MATRIX = 14
_COMPRESSED = 15
_TYPES = {*range(1, 8), 9, *range(12, 19)}
# The classes of a matrix, and one of its flags.
_CONTAINERS = (1, 2, 3)  # cells, structs and objects
_ARRAYS = (4, *range(6, 16))  # of characters, and of numbers
_IS_COMPLEX = 0x800
_Order = Literal["big", "little"]
_DAMAGE = (MatReadError, ValueError, TypeError, LookupError, OSError, ArithmeticError, zlib.error)


def read(path: Path) -> CaseFile:
    variables = _variables(path, read_bytes(path))
    cases = [name for name, each in variables.items() if isinstance(each, dict) and "bus" in each]
    if len(cases) > 1 and "mpc" not in cases:
        problem = f"holds several cases ({', '.join(cases[:6])}); save one of them alone"
        raise InputError.at(path, "", problem)
    if not cases:  # PYPOWER saves each table as a variable.
        return arrays.read(path, variables)
    return arrays.read(path, variables["mpc" if "mpc" in cases else cases[0]])


def _variables(path: Path, content: bytes) -> dict[str, Any]:
    if content.startswith(b"MATLAB 7.3"):
        problem = "is of version 7.3, which is not read; in MATLAB: save('case.mat', 'mpc', '-v7')"
        raise InputError.at(path, "", problem)
    try:
        _check_layout(path, content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return loadmat(path, appendmat=False, simplify_cells=True)
    except InputError:
        raise
    except (*_DAMAGE, MemoryError, RecursionError, StopIteration, UnboundLocalError):
        problem = "is damaged, or is no .mat file; save the case again with MATPOWER's savecase"
        raise InputError.at(path, "", problem) from None


def _check_layout(path: Path, content: bytes) -> None:
    """SciPy trusts a file's types and sizes, and can crash on wrong ones. Raises ValueError."""
    order: _Order = "big" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "little"
    room = MAX_FILE_BYTES
    for kind, variable in _elements(content[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(variable, room + 1)
            room -= len(unpacked)
            if room < 0:
                problem = f"unpacks to more than {MAX_FILE_BYTES // 10**6} MB; save the case alone"
                raise InputError.at(path, "", problem)
            kind, variable = next(_elements(unpacked, order))
        _check_matrix(variable, order)


def _check_matrix(matrix: bytes, order: _Order) -> None:
    """It holds its flags, its shape and its name, and then numbers or further matrices."""
    if not matrix:
        return
    (_, flags), (_, shape), _, *parts = _elements(matrix, order)
    kind = int.from_bytes(flags[:4], order)
    size = math.prod(int.from_bytes(shape[at : at + 4], order) for at in range(0, len(shape), 4))
    if kind & 0xFF in _ARRAYS:
        is_whole = len(parts) == (2 if kind & _IS_COMPLEX else 1) and size <= len(parts[0][1])
        if not is_whole or any(part == _MATRIX for part, _ in parts):
            raise ValueError
    elif kind & 0xFF in _CONTAINERS and size > len(matrix):
        raise ValueError
    for part, content in parts:
        if part == _MATRIX:
            _check_matrix(content, order)


def _elements(data: bytes, order: _Order) -> Iterator[tuple[int, bytes]]:
    """The type and the content of each. A short one shares its eight bytes with its tag."""
    start = 0
    while start < len(data):
        short_size, kind = divmod(int.from_bytes(data[start : start + 4], order), 2**16)
        first = start + (4 if short_size else 8)
        size = short_size or int.from_bytes(data[start + 4 : first], order)
        if kind not in _TYPES or first + size > len(data) or short_size > 4:
            raise ValueError
        yield kind, data[first : first + size]
        start = first + size
        if kind != _COMPRESSED:
            start += -start % 8
