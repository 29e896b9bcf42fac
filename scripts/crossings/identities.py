"""Changes to a table or a call that must leave the whole result as it was."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scripts.crossings import world
from scripts.crossings.axes import Crossing
from scripts.crossings.calls import Settings, call, criteria_of, settings_of
from scripts.crossings.draws import Tables
from scripts.crossings.findings import Finding

_FRAMES = (
    *("table", "means", "tests", "sensitivity", "unadjusted", "sources", "follow_up", "curves"),
    *("median_times", "weights", "propensity", "balance", "effective_sizes", "largest_shares"),
    *("baseline", "variance_ratios", "ks", "coefficients", "data_summary"),
)
_VALUES = ("arms", "excluded", "events", "score_counts", "n_clusters")
_SCALE = 8  # a power of two changes no digit, and so no imputed value
_ABOUT_THE_CALL = ("methods_text", "data_summary")


def contents(result: Any) -> dict[str, Any]:
    """Everything that a result holds, and that those within it hold."""
    found = {name: getattr(result, name, None) for name in (*_FRAMES, *_VALUES)}
    found["codes"] = sorted(set(result.diagnostics.code))
    found["methods_text"] = result.methods_text()
    if result.imputation:
        found |= {f"imputation.{k}": v for k, v in vars(result.imputation).items()}
    if result.learning:
        found |= {f"learning.{k}": v for k, v in vars(result.learning).items()}
    inner = {"overall": result.overall, **result.subgroups} if result.overall else {}
    for name, own in inner.items():
        found |= {f"{name.rstrip('~')}: {part}": value for part, value in contents(own).items()}
    return found


class Change(NamedTuple):
    tables: Tables
    settings: Settings = {}  # noqa: RUF012
    exempt: tuple[str, ...] = ()  # the parts that rightly differ
    undo: Callable[[str, pd.DataFrame], pd.DataFrame] = lambda part, frame: frame


def _both(tables: Tables, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Tables:
    return Tables(change(tables.study), None if tables.target is None else change(tables.target))


def rows_reordered(c: Crossing, tables: Tables) -> Change | None:
    deals_folds = c.has("weighting", "splits") or (
        c.has("weighting", "learner") and c.has("target")
    )
    if c.has("gaps", "impute auxiliary") or deals_folds:
        return None  # whose draws go by the row

    def shuffled(table: pd.DataFrame) -> pd.DataFrame:
        """Stacked data sets keep one order, which is how they show what was imputed."""
        place = table.groupby("IMP").cumcount() if "IMP" in table else np.arange(len(table))
        return table.iloc[np.argsort(np.sin(np.asarray(place)), kind="stable")]

    return Change(
        _both(tables, shuffled),
        undo=lambda part, frame: frame.sort_index() if part in ("weights", "propensity") else frame,
    )


def units_changed(c: Crossing, tables: Tables) -> Change:
    def undo(part: str, frame: pd.DataFrame) -> pd.DataFrame:
        if part == "baseline":
            frame.loc[frame.covariate == "X", "mean":] /= _SCALE
        if part == "coefficients" and len(frame):
            frame.loc[frame.term == "X", "coefficient"] *= _SCALE
            frame["odds_ratio"] = np.exp(frame.coefficient)
        return frame

    return Change(_both(tables, lambda t: t.assign(X=t.X * _SCALE)), {}, ("data_summary",), undo)


def labels_changed(c: Crossing, tables: Tables) -> Change:
    def relabelled(table: pd.DataFrame) -> pd.DataFrame:
        words = {k: table[k] + "~" for k in ("V", "G", "SOURCE") if k in table}
        ids = {
            k: table[k].map("id{:07}".format) for k in ("SITE", "STRATUM", "PATIENT") if k in table
        }
        return table.assign(**words, **ids)

    def undo(part: str, frame: pd.DataFrame) -> pd.DataFrame:
        words = {
            k: frame[k].str.replace("~", "")
            for k in frame.select_dtypes(exclude=["number", "bool"])
        }
        return frame.assign(**words).rename(
            index=lambda k: k.replace("~", "") if isinstance(k, str) else k
        )

    return Change(_both(tables, relabelled), {}, ("data_summary",), undo)


def a_cluster_for_each_patient(c: Crossing, tables: Tables) -> Change | None:
    if "cluster" in settings_of(c, tables):
        return None
    # Clusters make a joint test Hotelling's, and imputation warns of them.
    exempt = (*_ABOUT_THE_CALL, "n_clusters", "codes", "tests")
    return Change(tables, {"cluster": "PATIENT"}, exempt)


def weights_of_one(c: Crossing, tables: Tables) -> Change | None:
    if c.has("sample_weights"):
        return None
    ones = Tables(tables.study.assign(WEIGHT=1), tables.target)
    return Change(ones, {"sample_weights": "WEIGHT"}, _ABOUT_THE_CALL)


def a_subset_of_everyone(c: Crossing, tables: Tables) -> Change:
    criteria = criteria_of(c) | {"Everyone": "STRATUM >= 0"}
    subset = criteria if c.subset == "named" else " & ".join(criteria.values())
    return Change(tables, {"subset": subset}, _ABOUT_THE_CALL)


def others_altered(c: Crossing, tables: Tables) -> Change | None:
    if not (subset := " & ".join(criteria_of(c).values())):
        return None

    def altered(table: pd.DataFrame) -> pd.DataFrame:
        outside = ~table.eval(subset)
        changes = {"X": 3 - table.X, "NOISE": np.nan} | ({"Y": 1} if "Y" in table else {})
        return table.assign(**{k: table[k].mask(outside, own) for k, own in changes.items()})

    return Change(_both(tables, altered), {}, ("data_summary",))


def nothing_to_impute(c: Crossing, tables: Tables) -> Change | None:
    return None if c.has("gaps") else Change(tables, {"missing": "impute"}, ("methods_text",))


def censored_by_hand(c: Crossing, tables: Tables) -> Change | None:
    if not c.has("end"):
        return None
    time, end = tables.study.TIME, world.CUT_OFF
    study = tables.study.assign(TIME=time.clip(upper=end), Y=tables.study.Y.where(time <= end, 0))
    return Change(Tables(study, tables.target), {"end": None}, _ABOUT_THE_CALL)


def in_a_protocol(c: Crossing, tables: Tables) -> Change:
    return Change(tables, {"in_protocol": True})


CHANGES = (
    *(rows_reordered, units_changed, labels_changed, a_cluster_for_each_patient),
    *(weights_of_one, a_subset_of_everyone, others_altered, nothing_to_impute),
    *(censored_by_hand, in_a_protocol),
)


def _difference(found: Any, expected: Any) -> str | None:
    if not isinstance(expected, pd.DataFrame):
        return None if found == expected else f"{found!r:.100} for {expected!r:.100}"
    try:
        pd.testing.assert_frame_equal(
            found, expected, rtol=1e-6, atol=1e-8, check_dtype=False, check_index_type=False
        )
    except AssertionError as error:
        return re.sub(r"\s+", " ", str(error))[:200]
    return None


def differences(
    c: Crossing, name: str, change: Change, expected: dict[str, Any]
) -> Iterator[Finding]:
    found = contents(call(c, change.tables, **change.settings))
    for place in dict.fromkeys([*expected, *found]):
        own, other, part = found.get(place), expected.get(place), place.rpartition(" ")[2]
        if isinstance(own, pd.Series | pd.DataFrame):
            own, other = change.undo(part, pd.DataFrame(own).copy()), pd.DataFrame(other)
        if part not in change.exempt and (detail := _difference(own, other)):
            yield Finding(f"{name}: {place} changed", detail)
