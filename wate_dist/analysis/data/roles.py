"""The columns with a role of their own: sample weights, times and the patients' id."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.data.groups import Groups
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import InputError, counted, printable
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables.columns import Numbers


def refuse_values(name: str, role: str, values: Floats, bad: Bools, rule: str, remedy: str) -> None:
    if count := across.count(bad):
        raise InputError(
            f"The {role} {name!r} must be {rule}, but is not in {counted(count, 'row')} "
            f"(such as {across.first(values[bad]):g}). {remedy}"
        )


def time_unit(table: Table, name: str, given: str | None) -> str:
    """Of this column of times, if it is known."""
    column = table.columns[name]
    if not (isinstance(column, Numbers) and column.origin == "duration"):
        return printable(given or "")
    if given and given.casefold() not in ("day", "days", "d"):
        raise InputError(
            f"{name!r} is a duration, which is read in days, but time_unit is {given!r}. That only "
            f"names the unit. To change it, derive the time, as in as.numeric({name}) / 365.25."
        )
    return "days"


def drop_weightless(table: Table, spec: Spec) -> Table:
    if name := spec.columns_by_role.get("weights"):
        own = table.numbers(name, "weight")
        refuse_values(name, "weight", own, own < 0, "zero or more", "Correct those rows.")
        table = table.keep(own != 0, "of zero treatment weight")
    if (weights := read_weights(table, spec)) is None:
        return table
    return table.keep(weights != 0, "of zero weight")


def read_weights(table: Table, spec: Spec) -> Floats | None:
    if (name := spec.sample_weights) is None:
        return None
    weights = table.numbers(name, "weight")
    refuse_values(
        name, "sample weight", weights, weights < 0, "zero or more", "Correct those rows."
    )
    return weights


def check_ids(table: Table, name: str) -> None:
    if count := across.count(table.columns[name].missing):
        raise InputError(
            f"The id {name!r} is blank in {counted(count, 'row')}. To drop those could cut a "
            "patient's follow-up short. Fill in the ids, or leave such rows out with subset."
        )


def count_patients(table: Table, name: str) -> int:
    return Groups.of(table.columns[name]).count_present()


def counted_by_patient(table: Table, whole: Table, name: str) -> Table:
    """A patient is left out only with their last row, and is counted once, for its reason."""
    patients, last_step = Groups.of(whole.columns[name]), np.full(len(whole.rows), np.inf)
    for step, rows in enumerate(table.left_out.values()):
        last_step[whole.places_of(rows)] = step
    reached, unnamed = patients.greatest(last_step), last_step[patients.of_rows < 0]

    def lost_at(step: int) -> int:
        """A row with no id is a patient of its own."""
        return across.count(unnamed == step) + patients.count(reached == step)

    counts = zip(table.left_out, across.each(lost_at, range(len(table.left_out))), strict=True)
    return replace(table, excluded={reason: count for reason, count in counts if count})


def check_one_unit_each(table: Table, name: str) -> None:
    """Units that share a patient are not independent."""
    assert table.enrolment
    units = table.enrolment.groups
    labels = units.of_rows if units.keys is None else units.keys[units.of_rows]
    if count := Groups.of(table.columns[name]).count_varying(labels.astype(float)):
        raise InputError(
            f"The rows of {counted(count, 'patient')} in {name!r} lie in several clusters or "
            "strata, which are then not independent. If the ids start again in each, derive one "
            "that does not, as in '1000000 * site + id'. If patients moved, give all their rows "
            "the cluster and stratum of their first."
        )
