import ast
import doctest
import graphlib
import importlib
import importlib.util
import re
import tomllib

import pytest

from tests.support import ROOT

METHODS = {"models", "pnp", "solvers"}
BELOW_HARNESS = {"reports", "device", "datamodules", "recordings", *METHODS}
# What each folder may import, besides core.
MAY_IMPORT = {name: set() for name in ("core", "recordings", "reports", *METHODS)} | {
    "pnp": {"models"},
    "datamodules": {"recordings"},
    "device": {"recordings"},
    "harness": BELOW_HARNESS,
    "papers": {"harness", *BELOW_HARNESS},
    "cli": {"papers", "harness", *BELOW_HARNESS},
}


@pytest.mark.parametrize("folder", sorted(MAY_IMPORT))
def test_imports_run_one_way_and_are_relative(folder):
    for path in [*(ROOT / folder).rglob("*.py"), *(ROOT / folder).rglob("*.pyi")]:
        package = ".".join(["ecgcs", *path.parent.relative_to(ROOT).parts])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = importlib.util.resolve_name("." * node.level + (node.module or ""), package).split(".")[1]
                assert target in {folder, "core", *MAY_IMPORT[folder]}, (path, target)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "ecgcs" not in ast.unparse(node), path


@pytest.mark.parametrize("folder", sorted(MAY_IMPORT))
def test_every_public_name_exists(folder):
    package = importlib.import_module(f"ecgcs.{folder}")
    assert all(callable(getattr(package, name)) or name.isupper() for name in package.__all__)


@pytest.mark.parametrize("module", ["core.sensing", "harness.store"])
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(f"ecgcs.{module}"))
    assert tried and not failed


def modules():
    """Every source module by name, with the names that it imports anywhere in it."""
    found = {}
    for path in (path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")):
        package = ".".join(["ecgcs", *path.parent.relative_to(ROOT).parts])
        imported = found[package if path.stem == "__init__" else f"{package}.{path.stem}"] = []
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                imported += [f"{source}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Import):
                imported += [alias.name for alias in node.names]
    return found


def test_no_import_cycle_exists_inside_a_folder_either():
    found = modules()
    graph = {
        module: {name if name in found else name.rpartition(".")[0] for name in imported} & found.keys()
        for module, imported in found.items()
    }
    assert "ecgcs.core.callbacks" in graph["ecgcs.core.method"]
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the modules


def test_nothing_private_of_lightning_is_used():
    from lightning import Callback, LightningDataModule, LightningModule, Trainer
    from torch import nn

    from ecgcs.core import Method

    imported = {name for names in modules().values() for name in names if name.startswith("lightning")}
    assert "lightning.Trainer" in imported and not [name for name in imported if "._" in name]
    theirs = {name for thing in (LightningModule(), LightningDataModule(), Callback, Trainer) for name in dir(thing)}
    private = {name for name in theirs - set(dir(nn.Module())) if name.startswith("_") and not name.endswith("__")}
    for path in (path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")):
        text = path.read_text(encoding="utf-8")
        if "lightning" in text.lower():
            assert not private & set(re.findall(r"(?:\.|def )(_\w+)", text)), path
    assert "_apply_batch_transfer_handler" in private and Method.trainer is LightningModule.trainer


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")}
    assert set(listed) == {".".join(["ecgcs", *folder.parts]) for folder in folders}
    assert all((ROOT / folder / "py.typed").is_file() for folder in MAY_IMPORT)


def test_the_version_names_the_commit(cli):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    commit = r"\+[0-9a-f]{7,}(\.dirty)?" if (ROOT / ".git").exists() else ""
    assert re.fullmatch(rf"ecgcs {declared}{commit}\n", cli("--version").out)
    assert f"version: {declared}" in (ROOT / "CITATION.cff").read_text()
