"""Writes conf/analysis.yaml from wate_dist/settings.py."""

import json
from pathlib import Path

from wate_dist.settings import COMMAND_KEYS

PATH = Path(__file__).parents[1] / "conf" / "analysis.yaml"
_HEAD = """## Written by scripts/write_conf.py. Change wate_dist/settings.py instead.
#+study=NAME  nhanes or nhanes_secondary: the paper's case study, which needs only `data`
"""


def text() -> str:
    lines = []
    for name, key in COMMAND_KEYS.items():
        default = key.default if isinstance(key.default, str) else json.dumps(key.default)
        lines.append(f"{f'{name}: {default}':<24} # {key.help}\n")
    return _HEAD + "".join(lines)


if __name__ == "__main__":
    PATH.write_text(text())
