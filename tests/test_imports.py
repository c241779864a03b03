import graphlib
import importlib

import grimp
import pytest

from helpers import ROOT


def test_no_module_imports_itself_by_way_of_others(tmp_path, monkeypatch):
    """Imports inside functions, and those for type checks, count too."""
    (tmp_path / "checkout").symlink_to(ROOT)
    monkeypatch.syspath_prepend(tmp_path)
    folders = (f"checkout.{name}" for name in ("privacy", "controllers", "sim", "scenarios"))
    graph = grimp.build_graph(*folders, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200


@pytest.mark.parametrize("package", ["privacy", "controllers", "sim", "scenarios"])
def test_every_exported_name_can_be_imported(package):
    module = importlib.import_module(f"dynveil.{package}")
    assert all(callable(getattr(module, name)) for name in module.__all__)
