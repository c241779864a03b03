import graphlib

import grimp

from helpers import ROOT


def test_no_module_imports_itself_by_way_of_others(tmp_path, monkeypatch):
    """Imports inside functions, and those for type checks, count too."""
    (tmp_path / "checkout").symlink_to(ROOT)
    monkeypatch.syspath_prepend(tmp_path)
    folders = (f"checkout.{name}" for name in ("privacy", "controllers", "sim", "scenarios"))
    graph = grimp.build_graph(*folders, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200
