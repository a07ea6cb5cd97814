import ast
import graphlib
import re
from collections import Counter, defaultdict

import numpy as np

import emulator
from emulator.analysis.table import ANALYSES
from emulator.storage.archive import import_object
from tests.conftest import ROOT

PACKAGE = ROOT / "emulator"
# From the ground up.
ORDER = """version checks numerics storage outputs formulas tables gp design models simulate
    analysis export report study steps pipeline cli"""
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
    assert not tops & {"pickle", "sklearn", "pandas", "smt", "gpboost", "surmise", "arviz_stats"}


TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def files_with(test):
    """The package's files in which some node of the syntax tree passes a test."""
    return {name for name, tree in TREES.items() if any(map(test, ast.walk(tree)))}


def test_only_the_input_distribution_maps_probabilities_to_inputs():
    def uses_quantile_function(node):
        return isinstance(node, ast.Attribute) and node.attr in ("inverse_cdf", "ppf", "rvs")

    assert files_with(uses_quantile_function) == {
        *("design/marginals.py", "design/inputs/families.py", "design/inputs/validation.py"),
        *("design/dependence/copula.py", "design/dependence/transform.py"),
        *("design/space.py", "design/conditional.py"),
    }


# Whatever else draws random numbers, and what it draws. Inputs are not among them: points of the
# unit cube or of normal space become inputs only by passing through an `InputDistribution`.
OTHER_DRAWS = {
    "points of the unit cube": """design/methods.py design/annealing.py design/region.py
        design/subset_simulation.py analysis/optimization/differential_evolution.py
        analysis/optimization/reliability.py analysis/sequential/bayesian_optimization.py""",
    "normal scores": """analysis/risk/search.py analysis/risk/importance_sampling.py
        analysis/calibration/posterior.py analysis/calibration/predictive.py
        analysis/common/level_set.py analysis/sequential/history_waves.py
        analysis/optimization/robust/statistic.py""",
    "rows of a sample": """design/herding.py analysis/risk/analyse.py analysis/validation/scores.py
        analysis/risk/failure_probability.py analysis/validation/cross_validation.py
        analysis/sequential/uncertainty_reduction.py analysis/risk/maps.py""",
    "outputs, errors and costs": """gp/draws.py models/regressors/components.py
        models/output_draws.py analysis/risk/event.py analysis/sensitivity/propagation.py
        analysis/sensitivity/sobol.py analysis/calibration/predictive.py
        analysis/sequential/hypervolume.py""",
    "orders of the inputs": "analysis/sensitivity/shapley.py",
    "hyperparameters": "gp/inference/bayes.py",
    "states of a Markov chain": """gp/inference/mcmc.py gp/inference/proposals.py
        gp/inference/warm_up.py gp/inference/hamiltonian.py""",
    "ways of rounding": "analysis/optimization/rounding.py",
    "seeds": "analysis/calibration/solution.py",
    "jitter in a figure": "report/figures/runs.py report/figures/corner.py",
}


def test_nothing_else_draws_inputs():
    methods = "|".join(name for name in dir(np.random.Generator) if name[0] != "_")
    draw = (
        rf"([\w.]*rng(\(.*\))?|np\.random)\.({methods})|(\w+\.)?(sobol|stratified)_(points|normals)"
    )

    def draws(node):
        return isinstance(node, ast.Call) and re.fullmatch(draw, ast.unparse(node.func))

    of_inputs = {"design/distribution.py", "design/space.py", "design/conditional.py"}
    assert files_with(draws) == {*of_inputs, *" ".join(OTHER_DRAWS.values()).split()}


# Whatever else builds or parses text with square brackets, and what that text is.
OTHER_BRACKETS = {
    "arrays in generated code": "export/listing.py",
    "a hyperparameter's input": "models/gaussian/specification.py",
    "a simulator's own output": """simulate/readers/assignment.py simulate/readers/dakota.py
        simulate/readers/json_key.py""",
    "a unit, or an escaped wildcard": "tables/units.py tables/table.py",
    "a header in brackets, or JSON": "tables/rows.py tables/other_text.py",
    "a subscript in a formula": "models/data/formula_spelling.py",
    "YAML": "cli/arguments.py",
}


def test_only_output_spec_reads_or_writes_a_shape_in_a_name():
    def has_index_syntax(node):
        if isinstance(node, ast.JoinedStr):
            return re.search(r"\}\[\{", ast.unparse(node))
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        return is_text and re.search(r"^\[$|\\\[|\[\[\]", node.value)

    expected = {"outputs/spec.py", *" ".join(OTHER_BRACKETS.values()).split()}
    assert files_with(has_index_syntax) == expected


def test_each_analysis_is_one_folder_one_report_section_and_one_row():
    folders = {path.parent.name for path in PACKAGE.glob("analysis/*/__init__.py")}
    assert folders - {"common", "validation"} == set(ANALYSES)
    rules = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    for key, analysis in ANALYSES.items():
        assert import_object(analysis.function).__module__.startswith(f"emulator.analysis.{key}.")
        assert import_object(analysis.section).__module__ == f"emulator.report.sections.asked.{key}"
        assert analysis.rule not in rules
    names = {name for row in ANALYSES.values() for name in (row.rule, *row.tables.values())}
    naming_them = files_with(lambda node: isinstance(node, ast.Constant) and node.value in names)
    assert naming_them == {"analysis/table.py"}


def test_a_model_shows_only_what_has_been_promised():
    """The Python reference lists all that looks public, and so promises to keep it."""
    methods = "predict gradient covariance sample loo select save export"
    properties = "inputs outputs suspects hyperparameters draws diagnostics"
    model = emulator.fit([0, 1, 2, 3], [0, 1, 2, 4], type="linear")
    shown = {name for name in dir(model) if not name.startswith("_")}
    assert shown == {*methods.split(), *properties.split()}
