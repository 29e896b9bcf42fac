"""The user's home, folder and environment, for Ray's workers, which are born with others."""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from wate_dist.backends.traces import set_variables

# deploy/slurm.sbatch starts Ray with a scratch home, and names the real one here.
_REAL_HOME = "WATE_DIST_HOME"


def _is_rays(variable: str) -> bool:
    return variable.startswith("RAY_") or variable == "OMP_NUM_THREADS"


@dataclass(frozen=True)
class Surroundings:
    """The driver's, for workers on its own machine. Those outlive a call, and must follow it."""

    folder: Path
    path: list[str]
    variables: dict[str, str]

    @classmethod
    def here(cls) -> Self:
        return cls(Path.cwd(), list(sys.path), dict(os.environ))

    def adopt(self) -> None:
        os.chdir(self.folder)
        sys.path[:] = self.path
        gone = [key for key in os.environ if key not in self.variables and not _is_rays(key)]
        changed = dict(self.variables.items() - os.environ.items())
        set_variables(dict.fromkeys(gone) | changed)
        time.tzset()


def return_home() -> None:
    """For a cluster's worker. The driver's variables stay with it, since they may be secrets."""
    if home := os.environ.get(_REAL_HOME):
        os.environ["HOME"] = home
