"""Regenerates one replicate in this process, for debugging."""

import traceback
from dataclasses import dataclass

import pandas as pd

from wate_dist.notices import say
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.study import work
from wate_dist.study.definition import Study
from wate_dist.study.output import matching_manifest
from wate_dist.study.replay_choice import Replayed
from wate_dist.study.scenario import GeneratorError, replicate_table


@dataclass(frozen=True)
class Replay:
    data: pd.DataFrame  # of the first scenario and the last effect; `files` has them all
    rows: pd.DataFrame
    files: list[str]

    def show(self, brief: bool = False) -> None:
        print("\n".join(f"Wrote {name}" for name in self.files))


def write_replay(study: Study, location: Location, choice: Replayed) -> Replay:
    """Write the replicate's data first, so that they are there even if an analysis crashes."""
    keys, replicate = choice.keys(study), choice.replicate
    manifest = study.update(matching_manifest(study, location) or study.manifest(), False, ())
    files, failures, rows, data = [], [], [], {}

    def write(name: str, table: pd.DataFrame) -> None:
        location.write(name, table.to_csv(index=False).encode())
        files.append(f"{location}/{name}")

    for key in keys:
        scenario, stem = study.sources[key], f"replay/{key}-{replicate}"
        for effect in study.effects:
            try:
                drawn = replicate_table(scenario, study.seed, replicate, effect)
            except GeneratorError as error:
                if error.__cause__ and manifest.is_grid:  # seeing where is the point of a replay
                    traceback.print_exception(error.__cause__)
                failures.append(f"{key} replicate {replicate}: {error}")
                continue
            data[key] = pd.DataFrame(drawn)
            write(f"{stem}-{effect}.csv", data[key])
        shard = shards.Shard(key, replicate, replicate + 1, manifest.current_parts)
        table, notes = work.compute(study, manifest, shard, verbose=True)
        for remark in notes.remarks:
            if remark.kind == "warning":
                say(f"{remark.analysis or 'The generator'} warned: {remark.message}")
            elif remark.analysis:
                say(remark.message)
        rows.append(table.to_pandas())
        write(f"{stem}-results.csv", rows[-1])
    if failures:
        raise GeneratorError("\n".join(failures))
    return Replay(next(iter(data.values())), pd.concat(rows, ignore_index=True), files)
