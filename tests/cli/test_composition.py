"""Settings are composed as stock Hydra composes them."""

import json

import hydra
import pytest
import yaml
from omegaconf import OmegaConf

from tests.processes import driver, ending
from tests.support import command, text_of
from wate_dist.configuration.composition import CONF
from wate_dist.configuration.loading import load_settings
from wate_dist.configuration.overrides import expand

FILES = {
    "own": """
output: x-${seed}
resamples: ${replicates}
scenario:
  name: own
  sample_size: 100
  parameters:
    effect: 2
    twin: ${.effect}
    label: e${.twin}-${backend.name}
    sizes: [1, "${scenario.sample_size}"]
    nested: {a: 1, b: "${.a}"}
    home: ${oc.env:NO_SUCH_VARIABLE,none}
""",
    "child": "defaults: [own, {override /backend: serial}]\n"
    "scenario: {parameters: {effect: '${seed}'}}",
    "noisy": "defaults: [model2]\nscenario: {noise_sd: '${seed}', homogeneous: '${.sample_size}'}",
    "both": "scenario: {include: [noisy, model1], sample_size: 70}",
    "open": "defaults: [model2]\nscenario: {noise_sd: '???'}",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scenario").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"scenario/{name}.yaml").write_text(f"# @package _global_\n{text}")
    return tmp_path


@pytest.mark.parametrize("scenario", ["own", "child"])
@pytest.mark.parametrize(
    "line",
    [
        "",
        "scenario.parameters.effect=10",
        "seed=4 replicates=30 backend=multiprocessing backend.workers=1",
        "scenario.sample_size=7 scenario.parameters.sizes.0=5",
        "scenario.parameters.nested={a:9} scenario.parameters.sizes=[3]",
        "+scenario.parameters.more=${.twin} ++scenario.parameters.effect=1e-3",
        "output=y-${seed}-${scenario.name} seed=2",
        "scenario.parameters.twin=0 ~scenario.parameters.nested",
        "seed=1 seed=${replicates} methods=[sand,jack] level=0.9",
    ],
)
@pytest.mark.slow
def test_against_stock_hydra(folder, scenario, line):
    arguments = [f"+scenario={scenario}", *line.split()]
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        stock = hydra.compose("run", [*arguments, f"hydra.searchpath=[file://{folder}]"])
    (overrides,) = expand(arguments, multirun=False)
    assert load_settings("run", overrides, folder).values == OmegaConf.to_container(
        stock, resolve=True
    )


@pytest.mark.slow
def test_included_scenarios_see_the_overrides(folder):
    line = ["--config-dir", folder, "+scenario=both", "seed=3", "replicates=1", "methods=sand"]
    with driver("run", *line, "backend=serial", f"output={folder}/x-${{seed}}") as process:
        assert ending(process)[0] == 0
    noisy = json.loads(text_of(folder / "x-3/manifest.json"))["configuration"]["scenarios"]["noisy"]
    assert (noisy["noise_sd"], noisy["homogeneous"]) == (3, 70)


def test_a_value_that_must_be_given_and_one_that_names_nothing(folder, capsys):
    line = ["run", "--config-dir", folder, "+scenario=open", "--cfg", "job"]
    assert command(*line) == command(*line, "scenario.noise_sd=${sede}") == 2
    errors = capsys.readouterr().err
    assert "scenario.noise_sd" in errors and "'sede'" in errors
    assert command(*line, "scenario.noise_sd=2", r"output=a\${b}${") == 0
    assert yaml.safe_load(capsys.readouterr().out)["output"] == r"a\${b}${"
