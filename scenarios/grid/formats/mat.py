"""MATPOWER's .mat files. SciPy reads their data, and runs nothing that they name."""

import warnings
import zlib
from pathlib import Path
from typing import Any

from scipy.io.matlab import MatReadError, loadmat

from scenarios.errors import InputError
from scenarios.grid.formats import arrays
from scenarios.grid.formats.case_file import CaseFile
from scenarios.tables.files.text import MAX_FILE_BYTES, read_bytes

_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the type of a variable that zlib packed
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
        if _unpacked_bytes(content) > MAX_FILE_BYTES:
            problem = f"unpacks to more than {MAX_FILE_BYTES // 10**6} MB; save the case alone"
            raise InputError.at(path, "", problem)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return loadmat(path, appendmat=False, simplify_cells=True)
    except InputError:
        raise
    except (*_DAMAGE, MemoryError, UnboundLocalError):
        problem = "is damaged, or is no .mat file; save the case again with MATPOWER's savecase"
        raise InputError.at(path, "", problem) from None


def _unpacked_bytes(content: bytes) -> int:
    """It stops counting beyond the limit."""
    order: Any = "big" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "little"
    total = 0
    start = _HEADER_BYTES
    while start < len(content) and total <= MAX_FILE_BYTES:
        kind = int.from_bytes(content[start : start + 4], order)
        size = int.from_bytes(content[start + 4 : start + _TAG_BYTES], order)
        variable = content[start + _TAG_BYTES : start + _TAG_BYTES + size]
        if kind == _COMPRESSED:
            variable = zlib.decompressobj().decompress(variable, MAX_FILE_BYTES + 1)
        total += len(variable)
        start += _TAG_BYTES + size
    return total
