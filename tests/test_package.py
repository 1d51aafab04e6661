import ast
import graphlib
import subprocess
import sys

import pytest

from iccstats import datasets
from tests.helpers import ROOT


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def test_quickstart():
    output = run("-W", "error", ROOT / "examples/quickstart.py").stdout
    assert "Robust test" in output
    assert "95% interval [-0.7679, 0.2076] (robust)" in output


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


def imports():
    """Each module of the package, with the modules that it names in any import statement."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "iccstats").rglob("*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules = (f"{node.module}.{each.name}" for each in node.names)
                found[name] |= {each if each in paths else node.module for each in modules}
    return found


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter(imports()).prepare()


def test_imports_run_one_way():
    layers = [
        "numerics",
        "designs",
        "methods",
        "data",
        "display",
        "results",
        "fitting",
        "table",
        "studies",
        "estimators",
        "planning",
    ]
    ranks = {f"_{layer}": rank for rank, layer in enumerate(layers)}
    for name, imported in imports().items():
        if (rank := ranks.get([*name.split("."), ""][1])) is not None:
            ours = {each.split(".")[1] for each in imported if each.startswith("iccstats.")}
            assert all(ranks.get(layer, 0) <= rank for layer in ours), name
            if rank < 3:
                others = {each.split(".")[0] for each in imported} - set(sys.stdlib_module_names)
                assert others <= {"iccstats", "numpy", "scipy"}, name
