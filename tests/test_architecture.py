import ast
import graphlib
from collections import Counter, defaultdict

from tests.conftest import ROOT

PACKAGE = ROOT / "emulator"
# From the ground up.
ORDER = """version checks numerics storage outputs formulas tables gp design models simulate analysis
    export report study steps pipeline cli"""
RANK = {name: rank for rank, name in enumerate(f"{ORDER} sklearn __main__ __init__".split(), 1)}


def imports():
    """(importing file's path as words, imported name as words), for every import in the package."""
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from ((place, (*node.module.split("."), a.name)) for a in node.names)
            elif isinstance(node, ast.Import):
                yield from ((place, tuple(a.name.split("."))) for a in node.names)


OWN = [(place, name[1:] or ("__init__",)) for place, name in imports() if name[0] == "emulator"]


def test_imports_run_down_the_layers():
    pairs = {(place[0], name[0]) for place, name in OWN}
    assert ("models", "gp") in pairs
    assert not {(a, b) for a, b in pairs if RANK[b] > RANK[a]}
    assert {b for a, b in pairs if a == "gp"} <= {"gp", "numerics"}


def test_no_files_or_folders_import_each_other_in_a_circle():
    graph = defaultdict(set)
    for place, name in OWN:
        for depth, (a, b) in enumerate(zip(place, name, strict=False), 1):
            if a != b:
                graph[place[:depth]].add(name[:depth])
                break
    assert ("models", "data") in graphlib.TopologicalSorter(graph).static_order()


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in PACKAGE.rglob("*.py")).values()) <= 15


def test_only_the_pipeline_knows_snakemake():
    assert {place[0] for place, name in imports() if "snakemake" in name[0]} == {"pipeline"}


def test_the_package_never_imports_pickle_or_a_peer():
    tops = {name[0] for place, name in imports() if place[0] != "sklearn"}
    assert not tops & {"pickle", "sklearn", "pandas", "smt", "gpboost"}
