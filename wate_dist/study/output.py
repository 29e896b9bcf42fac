"""Whether an output is this study's, or is free to hold it."""

from wate_dist.errors import InputError, listing
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import NAME, Manifest, find_manifest
from wate_dist.study.definition import Study
from wate_dist.study.summary import FILES

# What a study or its report writes under names that a user might have chosen too.
_WRITTEN = {
    "": (*FILES, "report.html"),
    "figures": ("scores.png", "scores.pdf"),
    "tables": tuple(f"{a}.{b}" for a in ("coverage", "truth", "failures") for b in ("csv", "tex")),
}


def matching_manifest(study: Study, location: Location) -> Manifest | None:
    """The manifest already at `location`, which must be this study's."""
    manifest = find_manifest(location)
    if manifest is None and location.names(shards.FOLDER):
        raise InputError(
            f"{location} has a {shards.FOLDER} folder but no {NAME}, so its results cannot be "
            "matched to this study. Restore the manifest, or set another output."
        )
    if manifest is not None and (differences := manifest.differences(study.configuration())):
        raise InputError(
            f"{location} holds a study with other settings: {listing(differences)}. "
            "Repeat the stored settings to resume it, or set another output."
        )
    return manifest


def check_unoccupied(location: Location) -> None:
    """Without a manifest beside them, such files are the user's own."""
    theirs = [
        f"{folder}/{name}".lstrip("/")
        for folder, written in _WRITTEN.items()
        for name in location.names(folder)
        if name.lower() in written
    ]
    if theirs:
        raise InputError(
            f"{location} holds no study, but has {listing(theirs)}, which a study would "
            "overwrite. Move that away, or set another output."
        )
