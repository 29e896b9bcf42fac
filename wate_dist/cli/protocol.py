"""The `protocol` command, whose keys come from one YAML file and not from conf/."""

import argparse
from dataclasses import dataclass
from typing import Any

from wate_dist.cli.command import BaseCommand
from wate_dist.configuration.composition import with_key
from wate_dist.errors import InputError
from wate_dist.settings import KEYS, ReadingKeys, keys_of

_KEYS = """The file has the keys of `wate-dist analyze`, which all analyses share, and these:
  outcomes                Each outcome's own keys, by its name. The first is the primary one.
  negative_controls       Likewise, outcomes that the treatment is known not to affect.
  subgroups               Columns, within each of which the primary analysis is repeated.
  sensitivity_analyses    By name, keys that replace those of the primary analysis.
  title                   Of the manuscript.
  output                  A folder or s3:// URI. It is results/manuscript unless set.
  checksum                Of the data, as a saved protocol has it.
"""


def _overridden(keys: dict[str, Any], argument: str) -> dict[str, Any]:
    from wate_dist.analysis.protocol import yaml_file

    key, _, text = argument.partition("=")
    is_path = key in ("data", "target", "sparse_covariates", "output") or key.startswith(
        ("derive.", "subset.")
    )
    is_text = key in KEYS and KEYS[key].typed == "text" and KEYS[key].default is None
    as_typed = (is_path or is_text or key == "title") and text != "null"
    if key.startswith("backend.") and isinstance(keys.get("backend"), str):
        keys = keys | {"backend": {"name": keys["backend"]}}
    if key == "backend" and isinstance(keys.get("backend"), dict):
        key = "backend.name"
    return with_key(keys, key, text if as_typed else yaml_file.value_of(text, argument))


def _keys(arguments: list[str]) -> dict[str, Any]:
    named = [each.removeprefix("protocol=") for each in arguments]
    files = [each for each in named if "=" not in each or each.endswith((".yaml", ".yml"))]
    if len(files) != 1:
        raise InputError("Give one protocol's YAML file, and then any KEY=VALUE. See --help.")
    from wate_dist.analysis.protocol import yaml_file

    keys = yaml_file.read(files[0])
    for argument in (each for each in named if each != files[0]):
        keys = _overridden(keys, argument)
    yaml_file.check_no_objects(keys)
    if reading := {key: keys.pop(key) for key in keys_of(ReadingKeys) if key in keys}:
        keys["file_options"] = (keys.get("file_options") or {}) | reading
    return keys


@dataclass(frozen=True)
class ProtocolCommand(BaseCommand):
    def add_arguments(self, parser: argparse.ArgumentParser) -> str:
        parser.add_argument("arguments", nargs="*", metavar="FILE [KEY=VALUE ...]")
        return _KEYS

    def run(self, flags: argparse.Namespace) -> None:
        keys = _keys(flags.arguments)  # first, so that a mistake does not wait for pandas
        from wate_dist.analysis.api import backend_of
        from wate_dist.analysis.protocol import api, yaml_file
        from wate_dist.analysis.protocol.declaration import Protocol
        from wate_dist.store.opening import open_location
        from wate_dist.tables.files.reading import with_stored_design

        data, checksum = keys.pop("data", None), keys.pop("checksum", None)
        output = str(keys.pop("output", None) or "results/manuscript")
        backend = backend_of(keys.pop("backend", None) or "serial")
        protocol = Protocol.parse(with_stored_design(data, keys))
        if not data:
            raise InputError("data is required. Add data=FILE, to the protocol or the command.")
        if flags.cfg:
            print(yaml_file.as_text({"data": data, **keys, "output": output}))
            return
        (location := open_location(output)).check_writable()
        results = api.run(data, protocol, backend, checksum)
        print(results)
        results.save(output)
        if not results:
            raise InputError(f"No analysis has a result. {location}/estimates.csv says why.")
        print(f"\nWrote report.html, manuscript.docx, manuscript.tex and the tables to {location}")
