"""Prints the oldest version that pyproject.toml allows of each dependency, as constraints."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for each in (*project["dependencies"], *project["optional-dependencies"]["formats"]):
        name, version = re.match(r"([\w-]+)>=([\d.]+)", each).groups()
        print(f"{name}=={version}")
