"""Kernels give the same results on any version of Numba, and their cache never goes stale."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from scenarios import arrays
from scenarios.arrays import allocating, inner


@inner
def _doubled(x):
    if x < 0:
        raise ValueError("negative")
    return 2 * x


@allocating
def _filled(x):
    return np.full(2, _doubled(x))


def test_each_type_of_argument_gets_its_own_code():
    both = numba.njit(lambda x, y: (_filled(x), _filled(y)))
    whole, fraction = both(3, 0.25)
    assert whole.tolist() == [6, 6]
    assert fraction.tolist() == [0.5, 0.5]
    with pytest.raises(ValueError, match="negative"):
        both(-1, 0.25)


HEAD = "import numpy as np\nfrom scenarios.arrays import allocating, apart, inner, kernel\n"
TREE = {
    "engine/kernels/constants.py": "BASE = 10",
    "engine/kernels/common/factor.py": """
from engine.kernels.constants import BASE
from scenarios.dynamics.kernels.shared import SHARED
@inner
def factor(ones):
    return 2 * BASE * SHARED * ones[0]
""",
    "scenarios/dynamics/kernels/shared.py": "SHARED = 1",
    "engine/kernels/network/flows.py": """
from engine.kernels.common.factor import factor
@allocating
def new_ones():
    return np.ones(1)
@apart
def flow(x, ones):
    return factor(ones) * x
""",
    "engine/kernels/steady/step.py": """
from engine.kernels.network.flows import flow, new_ones
@kernel
def step(x):
    return flow(x, new_ones())
""",
    "engine/loop.py": "BASE = 10",
    "flat/callee.py": "@inner\ndef factor():\n    return 2",
    "flat/caller.py": """
from flat.callee import factor
@kernel
def step(x):
    return factor() * x
""",
}


@pytest.fixture
def tree(tmp_path):
    """Kernels that call each other across folders, and a copy of the decorators."""
    for name, text in TREE.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(HEAD + text)
    (tmp_path / "scenarios" / "__init__.py").touch()
    for name in ("arrays.py", "compiling.py"):
        shutil.copy(Path(arrays.__file__).with_name(name), tmp_path / "scenarios")
    return tmp_path


def run(tree, module="engine.kernels.steady.step", first=""):
    """In a new process: the result of ``step(7)``, and whether its code came from the cache."""
    code = f"{first}\nfrom {module} import step\nprint(step(7), len(step.stats.cache_hits))"
    output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tree)
    result, hits = output.split()
    return float(result), int(hits) > 0


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.long
def test_an_edit_anywhere_in_the_tree_or_to_the_decorators_compiles_a_kernel_again(tree):
    assert run(tree) == (140, False)
    edit(tree / "engine/loop.py", "10", "20")
    assert run(tree) == (140, True)
    edit(tree / "engine/kernels/common/factor.py", "2 *", "3 *")
    assert run(tree) == (210, False)
    edit(tree / "engine/kernels/constants.py", "10", "20")
    assert run(tree) == (420, False)
    for name in ("arrays.py", "compiling.py"):
        edit(tree / "scenarios" / name, "from typing", "# An edit\nfrom typing")
        assert run(tree) == (420, False)
    edit(tree / "scenarios/dynamics/kernels/shared.py", "= 1", "= 2")
    assert run(tree) == (840, False)


@pytest.mark.long
def test_outside_such_a_tree_an_edit_reaches_the_callers_in_its_folder(tree):
    assert run(tree, "flat.caller") == (14, False)
    edit(tree / "flat/callee.py", "2", "3")
    assert run(tree, "flat.caller") == (21, False)


UNTESTED_NUMBA = """
import sys, types, numba
numba.version_info = numba.version_info._replace(short=(0, 99))
sys.modules["scenarios.compiling"] = None  # Importing it fails.
def public_njit(*, cache=False, nogil=False, error_model="python", forceinline=False):
    return numba.njit(cache=cache, nogil=nogil, error_model=error_model, forceinline=forceinline)
import scenarios.arrays
scenarios.arrays.numba = types.SimpleNamespace(njit=public_njit)
"""


@pytest.mark.long
def test_an_untested_numba_gets_only_its_public_options(tree):
    assert run(tree, first=UNTESTED_NUMBA) == (140, False)
    assert run(tree, first=UNTESTED_NUMBA) == (140, True)
