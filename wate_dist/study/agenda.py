"""What a call must do to a stored study: which files stay, which go, and what is to be computed."""

from dataclasses import dataclass, replace
from typing import Self

from wate_dist.errors import InputError, listing
from wate_dist.notices import say
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import Manifest
from wate_dist.store.shards import Shard
from wate_dist.study.definition import Execution, Study
from wate_dist.study.functions import titles_of
from wate_dist.study.stopping import Stopping


def _sound(location: Location, manifest: Manifest) -> list[Shard]:
    stored, unusable = shards.repair(location, manifest)
    if unusable:
        say(
            f"Damaged, overlapping or foreign files were moved to {shards.SET_ASIDE}/, and "
            f"missing replicates will be recomputed: {listing(unusable)}"
        )
    return stored


def upgraded(
    study: Study, execution: Execution, location: Location, manifest: Manifest
) -> Manifest:
    """An older study keeps its format until a call needs more."""
    if manifest.format_version == 1 and study.stop_at:
        raise InputError("A study of format 1 cannot use stop_at. Set another output.")
    if manifest.is_grid or manifest.parts:
        return manifest
    is_same = set(study.analyses.names) == set(manifest.configuration["analyses"])
    if is_same and not (execution.redo or study.stop_at):
        return manifest
    say(f"Storing each analysis apart, in format 4. The old files go to {shards.SET_ASIDE}/.")
    return shards.stored_apart(location, manifest, _sound(location, manifest))


def of_the_call(study: Study, manifest: Manifest, stored: list[Shard]) -> list[Shard]:
    """The output may also hold conditions and analyses that this call leaves out."""
    return [shard for shard in shards.current(manifest, stored) if shard.scenario in study.sources]


def _redone(study: Study, manifest: Manifest, names: list[str]) -> Manifest:
    if not names:
        return manifest
    old = {title for name in names for title in titles_of(name, manifest.code)}
    code = {k: v for k, v in manifest.code.items() if k not in old} | study.digests()
    return replace(manifest.with_new_parts(names), redoing=[*manifest.redoing, *names], code=code)


@dataclass(frozen=True)
class Agenda:
    before: Manifest
    after: Manifest  # which is saved once the checks have passed
    kept: list[Shard]
    retried: list[Shard]
    outdated: list[Shard]  # of the analyses that are redone
    missing: list[Shard]  # under `stop_at`, those of the next round
    redone: list[str]
    resumed: list[str]  # whose `redo` was interrupted, and goes on where it stopped

    @classmethod
    def of(cls, study: Study, execution: Execution, location: Location, before: Manifest) -> Self:
        stored = _sound(location, before)
        begun = {shard.scenario for shard in stored}
        resumed = [name for name in execution.redo if name in before.redoing]
        redone = [name for name in execution.redo if name in before.parts and name not in resumed]
        after = _redone(study, study.update(before, True, begun), redone)
        old_parts = {before.parts[name] for name in redone}
        outdated, retried = [shard for shard in stored if shard.parts[0] in old_parts], []
        if execution.retry_failed:
            retried = shards.with_failures(location, before, of_the_call(study, after, stored))
        kept = sorted({*stored} - {*outdated, *retried})
        if not (missing := Stopping(study, location, after).missing(kept)):
            after = study.update(before, False, begun)
        return cls(before, after, kept, retried, outdated, missing, redone, resumed)

    @property
    def still_valid(self) -> list[Shard]:
        """The shards whose results must still come out the same."""
        return sorted([*self.kept, *self.retried])

    def how_far(self) -> str:
        parts = self.after.current_parts
        done = max(sum(len(shard) for shard in self.kept if part in shard.parts) for part in parts)
        lacking, whose = {part for shard in self.missing for part in shard.parts}, ""
        if 0 < len(lacking) < len(parts):
            whose = f" for {listing(self.after.analyses_in(lacking))}"
        return f"{done:,} replicates are stored; {sum(map(len, self.missing)):,} remain{whose}."
