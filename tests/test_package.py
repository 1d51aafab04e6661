import subprocess
import sys

import pytest

from iccstats import datasets
from tests.helpers import ROOT


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def test_quickstart():
    output = run("-W", "error", ROOT / "examples/quickstart.py").stdout
    assert "Pivot test" in output
    assert "95% interval [-0.5813, 0.0906]" in output


def test_import_leaves_slow_libraries_alone():
    loaded = run("-c", "import iccstats, sys; print(*sys.modules)").stdout.split()
    assert not {"statsmodels", "matplotlib"} & set(loaded)


@pytest.mark.parametrize("name", datasets.__all__)
def test_datasets_are_fresh_and_credited(name):
    loader = getattr(datasets, name)
    changed = loader()
    changed["extra"] = 0
    assert "extra" not in loader()
    assert "From " in loader.__doc__
