"""Imports point one way."""

import ast
import functools
import graphlib
import re

import pytest

from tests.support import ROOT, text_of
from wate_dist.analysis.plan import OUTCOMES, WEIGHTINGS

PACKAGE = ROOT / "wate_dist"
# Each part may import from itself, and from later lines.
LAYERS = [
    {"__init__", "__main__", "run", "analyze", "balance", "calibrate", "aggregate", "report"}
    | {"protocol"},
    {"cli"},
    {"running"},
    {"analysis"},
    {"reporting"},
    {"results"},
    {"study"},
    {"configuration"},
    {"tables"},
    {"stats", "backends", "store"},
    {"checks", "isolation", "notices", "settings"},
    {"errors", "references", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ONLY_IN = {
    "hydra": "configuration",
    "omegaconf": "configuration",
    "ray": "backends",
    "numba": "stats",
    "sklearn": "stats",
    "statsmodels": "stats",
    "lightgbm": "stats",
    "s3fs": "store",
}


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@functools.cache
def import_statements(path):
    """All of them, even those inside a function or for type checking only."""
    nodes = ast.walk(ast.parse(text_of(path)))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(path):
    for node in import_statements(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        else:
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


MODULES = {module_of(path): path for path in PACKAGE.rglob("*.py")}


def modules_imported_by(path):
    for parts in imports(path):
        whole, parent = ".".join(parts), ".".join(parts[:-1])
        if whole in MODULES or parent in MODULES:
            yield whole if whole in MODULES else parent


@pytest.mark.parametrize(
    "part", sorted(p.stem for p in PACKAGE.iterdir() if p.stem not in ("py", "__pycache__"))
)
def test_imports(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for top, *rest in imports(path):
            assert ONLY_IN.get(top, part) == part, path
            if top == "wate_dist":
                assert rest[0] == part or DEPTH[rest[0]] > DEPTH[part], (path, rest)


def test_the_variance_code_knows_no_particular_estimate_and_one_place_knows_the_fast_path():
    for path in PACKAGE.rglob("*.py"):
        used = {
            ".".join(parts[2:4]) for parts in imports(path) if parts[:2] == ["wate_dist", "stats"]
        }
        if path.parent.name == "variance":
            particular = {name for name in used if name.startswith(("effects", "models"))}
            assert particular <= {"effects.estimate", "models.model"}, path
        if path.parent.name != "fast":
            assert any(name.startswith("fast") for name in used) == (
                path == PACKAGE / "stats" / "inference.py"
            )


def test_there_is_no_cycle():
    graph = {name: set(modules_imported_by(path)) for name, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


# A dose's outcome is a mean. Periods have events or a mean as their
# outcome, and a structural model leaves the pipeline with a result of its own.
_OVER_TIME = "wate_dist.analysis.outcomes.over_time"
_RETURNING = ("wate_dist.analysis.pipeline", "wate_dist.analysis.api")
NEEDED_BY = {
    "Mean": ("wate_dist.analysis.outcomes.dose", _OVER_TIME),
    **dict.fromkeys(["TimeToEvent", "EqualAtBaseline"], (_OVER_TIME,)),
    **dict.fromkeys(["Sustained", "MarginalStructural"], _RETURNING),
}


@pytest.mark.parametrize("kind", [*WEIGHTINGS, *OUTCOMES], ids=lambda kind: kind.__name__)
def test_only_the_plan_asks_whether_a_method_is_on(kind):
    home = kind.__module__
    if home.count(".") > 3:  # it has a folder
        home = home.rpartition(".")[0]
    # A calibration stores the settings of the one analysis that it can simulate.
    exempt = (home, "wate_dist.analysis.plan", "wate_dist.running.calibration")
    exempt += NEEDED_BY.get(kind.__name__, ())
    keys = "|".join([*kind.chosen_by, "weighting"])
    asks = re.compile(rf"""(settings|applied|given|values)(\[|\.\w+\()["']({keys})["']""")
    for name, path in MODULES.items():
        if name.startswith(exempt) or ".cli." in name or name == "wate_dist":
            continue
        assert not [
            used for used in modules_imported_by(path) if f"{used}.".startswith(f"{home}.")
        ], name
        assert not asks.search(text_of(path)), name
