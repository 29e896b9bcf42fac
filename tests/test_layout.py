"""Imports point one way."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "wate_dist"
# Each part may import from itself, and from later lines.
LAYERS = [
    {"__init__", "__main__", "run", "analyze", "balance", "calibrate", "aggregate", "report"},
    {"cli"},
    {"running"},
    {"analysis"},
    {"reporting"},
    {"study"},
    {"configuration"},
    {"tables"},
    {"stats", "backends", "store"},
    {"checks", "isolation", "notices", "settings"},
    {"errors", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ONLY_IN = {
    "hydra": "configuration",
    "omegaconf": "configuration",
    "ray": "backends",
    "numba": "stats",
    "sklearn": "stats",
    "s3fs": "store",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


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
            assert any(name.startswith("fast") for name in used) == (path.name == "inference.py")
