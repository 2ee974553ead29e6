import ast
import doctest
import importlib

import pytest

from tests.support import ROOT

LAYERS = [{"core"}, {"models", "pnp", "solvers", "datamodules"}, {"harness", "reports"}, {"papers"}, {"cli"}]
LEVEL = {folder: level for level, layer in enumerate(LAYERS) for folder in layer}
SIDEWAYS = {("models", "solvers"), ("pnp", "solvers"), ("harness", "reports")}


@pytest.mark.parametrize("folder", sorted(LEVEL))
def test_imports_run_one_way_and_are_relative(folder):
    for path in (ROOT / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                target = (node.module or "").split(".")[0]
                assert target != "ecgcs", path
                if node.level == 2:
                    assert LEVEL[target] < LEVEL[folder] or (folder, target) in SIDEWAYS, (path, target)
                    assert folder != "reports" or target == "core", "reports are made from stored results alone"


@pytest.mark.parametrize("folder", sorted(LEVEL))
def test_every_public_name_exists(folder):
    package = importlib.import_module(f"ecgcs.{folder}")
    assert all(callable(getattr(package, name)) or name.isupper() for name in package.__all__)


@pytest.mark.parametrize("module", ["core.sensing", "harness.store"])
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(f"ecgcs.{module}"))
    assert tried and not failed
