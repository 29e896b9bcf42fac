"""Writes the files of conf/ whose keys wate_dist/settings.py declares."""

import json
from pathlib import Path

from wate_dist.settings import KEY_FILES

CONF = Path(__file__).parents[2] / "conf"
_HEAD = "## Written by scripts/tools/write_conf.py. Change wate_dist/settings.py instead.\n"
_STUDY = (
    "#+study=NAME  nhanes or nhanes_secondary: the paper's case study, which needs only `data`\n"
)


def texts() -> dict[Path, str]:
    found = {}
    for file, keys in KEY_FILES.items():
        lines = [_HEAD, _STUDY * (file == "analysis")]
        topic = ""
        for name, key in keys.items():
            if topic != (topic := key.topic):
                lines.append(f"#: {topic}\n")
            example = f" For example: {key.in_shell}" if key.in_shell else ""
            default = key.default if isinstance(key.default, str) else json.dumps(key.default)
            lines.append(f"{f'{name}: {default}':<24} # {key.help}{example}\n")
        found[CONF / f"{file}.yaml"] = "".join(lines)
    return found


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text, encoding="utf-8")
