from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import ROOT, command, rows_of
from wate_dist.backends.process import collect_garbage_seldom

collect_garbage_seldom()


def pytest_collection_modifyitems(items):
    """Files with the most slow tests go first, so that no worker is left alone with one of them."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (-min(slow[item.path], 4), item.path.name))


@dataclass(frozen=True)
class Steered:
    """The study of tests/scenarios, in shards of two replicates."""

    controls: Path
    output: object

    @property
    def arguments(self):
        return [
            *("--config-dir", ROOT / "tests" / "scenarios", "+scenario=steered", "shard_size=2"),
            f"scenario.parameters.controls='{self.controls}'",
            f"output={self.output}",
        ]

    def order(self, name):
        (self.controls / name).touch()

    def release(self, name="hold"):
        (self.controls / name).unlink()

    def shards(self):
        return sorted(self.output.glob("replicates/*.parquet"))

    def holders(self):
        """The hosts on which a task has been held."""
        return {path.name.removeprefix("held-") for path in self.controls.glob("held-*")}

    def nodes(self):
        return {path.name.split("-")[2] for path in self.controls.glob("worker-*")}


@pytest.fixture
def steered(tmp_path):
    return Steered(tmp_path, tmp_path / "output")


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The rows of that study when nothing goes wrong."""
    folder = tmp_path_factory.mktemp("undisturbed")
    study = Steered(folder, folder / "output")
    assert command("run", *study.arguments, "backend=serial", "shard_size=24") == 0
    return rows_of(study.output)
