"""The user's process stays as it was, and the user's code sees the user's world."""

import sys

import pytest

import wate_dist
from tests.processes import ending, started
from tests.projects import write_project

STATE = """
import faulthandler, gc, logging, os, signal, sys, warnings

def state():
    logs = [logging.root, *logging.root.manager.loggerDict.values()]
    logs = [log for log in logs if isinstance(log, logging.Logger)]
    found = {
        "path": list(sys.path),
        "folder": os.getcwd(),
        "filters": list(warnings.filters),
        "hooks": (sys.excepthook, warnings.showwarning, faulthandler.is_enabled()),
        "collector": gc.get_threshold(),
    }
    found |= {f"variable {key}": value for key, value in os.environ.items()}
    found |= {number: signal.getsignal(number) for number in signal.valid_signals()}
    for log in logs:
        handlers = [each for each in log.handlers if type(each) is not logging.NullHandler]
        if log.level or handlers or not log.propagate:
            found[f"logger {log.name}"] = log.level, handlers, log.propagate
    if "matplotlib" in sys.modules:
        found |= dict.items(sys.modules["matplotlib"].rcParams)
    return found

def changes(before):
    now = state()
    return {key: now.get(key) for key in before | now if before.get(key) != now.get(key)}
"""
# A library sets filters for its own warnings when anyone imports it.
LIBRARIES = """
import formulaic, matplotlib.figure, numba, pandas, scipy.sparse, scipy.stats, sklearn
logging.basicConfig(level=logging.WARNING)
signal.signal(signal.SIGTERM, lambda *_: None)
matplotlib.rcParams["font.size"] = 31
"""
CALLS = """
before = state()
import wate_dist
data = wate_dist.simulate("model2", n=300)
for settings in {"methods": "boot1", "resamples": 50}, {"learner": "boosting"}:
    result = wate_dist.estimate(data, "z", "y", ["x1", "x2"], **settings)
result.save("saved")
for backend in "serial", "multiprocessing", "dask", "ray", "ray":
    study = wate_dist.run_study("model2", replicates=2, methods="sand", backend=backend)
    assert not changes(before), (backend, changes(before))
study.report()
assert not changes(before), changes(before)
"""


def run(code, folder, **options):
    with started(sys.executable, "-c", code, cwd=folder, **options) as process:
        status, errors = ending(process)
    assert status == 0, errors


def test_importing_changes_nothing(tmp_path):
    check = "before = state()\nimport wate_dist\nassert not changes(before), changes(before)"
    run(STATE + check, tmp_path)


@pytest.mark.slow
def test_calls_change_nothing(tmp_path):
    run(f"{STATE}{LIBRARIES}import distributed, ray{CALLS}", tmp_path)


@pytest.mark.slow
def test_ray_and_dask_leave_only_their_own_loggers_and_filters_when_we_import_them(tmp_path):
    code = """
before = state()
import wate_dist
for backend in "dask", "ray":
    wate_dist.run_study("model2", replicates=2, methods="sand", backend=backend)
left = [key for key in changes(before) if not key.startswith(("logger ray", "logger distributed"))]
assert left == ["filters"], left
"""
    run(STATE + LIBRARIES + code, tmp_path)


def test_a_config_dir_is_on_the_path_for_the_call_alone(tmp_path, monkeypatch):
    folder = write_project(tmp_path / "project")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # the user's own entry stays where it is
    before, other = list(sys.path), write_project(tmp_path / "other")
    (other / "own_parts/sizes.py").write_text("SD = 500\n")
    first, second = (wate_dist.simulate("own", n=20, config_dir=own) for own in (folder, other))
    assert second.y.std() > 20 * first.y.std()  # though their modules have the same names
    assert sys.path == before


WORLD = """
import importlib, os, pathlib, sys
import pandas as pd
from wate_dist import run_study

def generate(rng, n):
    return pd.read_csv("~/cohort.csv")

def look(data, seed):
    seen = {
        "home": data.value[0],
        "folder": float(pathlib.Path("value").read_text()),
        "variable": importlib.import_module("la" + "zy").VALUE,
    }
    return [{"estimand": key, "method": "m", "estimate": seen[key], "se": 1} for key in seen]

def seen():
    sys.modules.pop("lazy", None)
    truth = dict.fromkeys(["home", "folder", "variable"], 0)
    study = run_study(generate, analyses={"look": look}, truth=truth, sample_size=2, replicates=2,
                      backend={"name": sys.argv[1], "workers": 1})
    return study.replicates().groupby("estimand").estimate.max()[list(truth)].tolist()

assert seen() == [1, 1, 1]
os.chdir("second")
os.environ.update(HOME=os.getcwd(), USERPROFILE=os.getcwd(), MY_VALUE="2")
assert seen() == [2, 2, 2]
del os.environ["MY_VALUE"]
assert seen() == [2, 2, 0]
"""


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["serial", "multiprocessing", "dask", "ray"])
def test_tasks_see_the_home_the_folder_and_the_environment_of_each_call(backend, tmp_path):
    for value, folder in enumerate([tmp_path, tmp_path / "second"], 1):
        folder.mkdir(exist_ok=True)
        (folder / "cohort.csv").write_text(f"value\n{value}\n{value}\n")
        (folder / "value").write_text(str(value))
        (folder / "lazy.py").write_text("import os\nVALUE = float(os.environ.get('MY_VALUE', 0))")
    world = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path), "MY_VALUE": "1"}
    run(WORLD.replace("sys.argv[1]", repr(backend)), tmp_path, environment=world)
    assert not list(tmp_path.rglob("ray_bootstrap_config.yaml"))
