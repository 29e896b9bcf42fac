"""Tables that are cut into parts, as files or as arrays."""

import itertools

import numpy as np

from scripts.crossings.parts import differences
from wate_dist.stats import passes


def write(data, folder, cuts=(0.1, 0.1, 0.55)):
    """One of the files is empty."""
    folder.mkdir(exist_ok=True)
    edges = [0, *(round(cut * len(data)) for cut in cuts), len(data)]
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        data.iloc[start:stop].to_parquet(folder / f"part-{number}.parquet", index=False)
    return folder


def assert_as_whole(in_parts, whole):
    assert np.isfinite(whole.effective_sizes.to_numpy()).all()
    assert not (found := list(differences(in_parts, whole))), found


def on_parts(program, parts):
    """What `program(rows)` returns to the driver, and the number of passes. `parts` are slices."""
    briefs = []

    def ask(brief):
        briefs.append(brief)
        for number, rows in enumerate(parts, 1):
            yield passes.reply(lambda rows=rows: program(rows), number, f"part {number}", brief)

    return passes.Driver(ask).run(lambda: program(slice(0, 0))), len(briefs)
