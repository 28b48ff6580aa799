import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pyomo_lfp

PACKAGE = Path(pyomo_lfp.__file__).parent
LAYERS = [
    "_version _runtime",
    "_algebra",
    "_problem",
    "_lp",
    "_bounds",
    "_reductions",
    "_search",
    "_local _parallel",
    "_spatial _published",
    "_parts",
    "_default",
    "_pipeline",
    "_reading",
    "_transforms",
    "_plugin",
    "_answers",
    "__init__ plots examples benchmark",
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer.split()}


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_one_way_and_the_search_knows_no_pyomo():
    for path in PACKAGE.rglob("*.py"):
        rank = RANK[path.relative_to(PACKAGE).with_suffix("").parts[0]]
        for top, part, *_ in (f"{name}.".split(".") for name in imports(path)):
            assert top != "pyomo_lfp" or RANK.get(part, RANK["__init__"]) <= rank, (path, part)
            assert top != "pyomo" or rank > RANK["_pipeline"] or path.stem in ("appsi_engine", "block"), path


def test_only_the_intended_names_are_public():
    public = {name for name in vars(pyomo_lfp) if not name.startswith("_")} - {"benchmark", "examples", "plots"}
    assert public == {
        "Conflict",
        "FrontPoint",
        "History",
        "Progress",
        "Ratio",
        "Report",
        "UnsupportedModelError",
        "find_conflict",
        "pareto_front",
        "ratios",
        "report",
    }
    assert (PACKAGE / "py.typed").exists()


def test_importing_loads_no_optional_package():
    run = python("-c", "import sys, pyomo_lfp, pyomo_lfp.plots; print(*sys.modules)")
    assert "pyomo_lfp" in run.stdout.split()
    assert not {"matplotlib", "dask", "distributed", "pyscipopt", "gurobipy"} & set(run.stdout.split())


def test_the_error_without_the_import_is_the_one_that_the_readme_quotes():
    run = python("-c", "import pyomo.environ as pyo; pyo.SolverFactory('lfp_bb').solve(pyo.ConcreteModel())")
    assert "Attempting to use an unavailable solver" in run.stderr


def test_the_example_command():
    run = python("-m", "pyomo_lfp.examples")
    assert "Optimal." in run.stdout and run.stdout.count("Plant") == 3
