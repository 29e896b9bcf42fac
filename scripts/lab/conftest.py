from collections.abc import Iterator
from pathlib import Path

import pytest

from scripts.lab.hosts import Hosts
from tests.conftest import steered, undisturbed

__all__ = ["hosts", "steered", "undisturbed"]


@pytest.fixture
def hosts(tmp_path: Path) -> Iterator[Hosts]:
    with Hosts(tmp_path) as hosts:
        hosts.boot()
        yield hosts
