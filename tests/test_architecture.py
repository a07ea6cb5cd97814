import ast

from tests.conftest import ROOT

LAYERS = [
    ["gp"],
    ["design"],
    ["models"],
    ["simulate", "analysis"],
    ["report"],
    ["study"],
    ["cli", "sklearn"],
    ["__main__"],
]
RANK = {name: rank for rank, names in enumerate(LAYERS, 1) for name in names}


def imports():
    """(importing part, imported module), for every import in the package."""
    for path in (ROOT / "emulator").rglob("*.py"):
        part = path.relative_to(ROOT / "emulator").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)


def test_imports_run_one_way():
    pairs = {(part, name.split(".")[1]) for part, name in imports() if name.startswith("emulator.")}
    assert ("models", "gp") in pairs
    wrong = {
        (a, b)
        for a, b in pairs
        if a != b and a != "__init__" and b in RANK and RANK[b] >= RANK.get(a, 0)
    }
    assert not wrong
    assert {b for a, b in pairs if a == "gp"} <= {"gp", "compiling", "arrays"}


def test_the_package_never_imports_snakemake_pickle_or_a_peer():
    tops = {name.split(".")[0] for part, name in imports() if part != "sklearn"}
    assert not tops & {"snakemake", "pickle", "sklearn", "pandas", "smt", "gpboost"}
