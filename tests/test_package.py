import re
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
    assert "From" in loader.__doc__.split()


def test_imports_run_one_way():
    layers = ["_numerics", "_designs", "_methods", "_data", "_results", "_estimators", "_planning"]
    for rank, layer in enumerate(layers):
        for path in (ROOT / "iccstats" / layer).rglob("*.py"):
            imported = set(
                re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text("utf-8"), re.M)
            )
            ours = {name.split(".")[1] for name in imported if name.startswith("iccstats.")}
            assert not ours & set(layers[rank + 1 :]), path
            if rank < 3:
                others = {name.split(".")[0] for name in imported} - set(sys.stdlib_module_names)
                assert others <= {"iccstats", "numpy", "scipy"}, path
