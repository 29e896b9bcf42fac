"""The call that a user would make for a crossing."""

import warnings
from typing import Any

import wate_dist
from scripts.crossings import world
from scripts.crossings.axes import BALANCED, LEARNED, TIMED, Crossing
from scripts.crossings.draws import IMPUTATIONS, Tables

Settings = dict[str, Any]
SMALLEST_CELL = 11
_FAMILIES = {"risk": "binomial", "cost": "gamma"}
# The settings that no axis sets, each with the reason.
NOT_CROSSED = {
    "data": "Every crossing has it.",
    "seed": "Every replicate has its own.",
    **dict.fromkeys(["methods", "resamples"], "The check of standard errors runs every method."),
    **dict.fromkeys(["level", "spread"], "It is applied last, to numbers that are checked."),
    "ties": "The world has no tied times. R's figures check both rules.",
    **dict.fromkeys(
        ["outcome_event", "censored", "numeric", "derive"],
        "It recodes a column before any feature reads it.",
    ),
    **dict.fromkeys(
        [
            "medians",
            "variable_labels",
            "arm_labels",
            "unit",
            "time_unit",
            "write_weights",
            "outcome_label",
            "better",
        ],
        "It changes only the wording, or which files are written.",
    ),
    **dict.fromkeys(
        [
            *("file_options", "na_values", "date_format", "encoding", "delimiter", "decimal"),
            *("row_names", "sheet", "unpack_limit"),
        ],
        "It is spent once the table is read.",
    ),
    "partitioned": "The check of parts sets it, for every crossing.",
    "part_memory": "Its own test holds every budget to the same digits.",
    "backend": "Its own tests hold every back end to the serial numbers.",
}


def _of_outcome(c: Crossing) -> Settings:
    settings: Settings = {"scale": c.scale, "contrasts": "pairs" if c.has("arms") else "reference"}
    if c.has("censoring"):
        settings["censoring_model"] = "X + V"
    if not c.has("outcome", TIMED):
        estimator = {"fitted": "augmented", "none": "hajek"}.get(c.model, c.model)
        settings |= {"outcome": "Y", "estimator": estimator}
        if c.outcome == "rate":
            return settings | {"person_time": "TIME"}
        return settings | {"family": _FAMILIES.get(c.outcome, "gaussian")}
    settings |= {"time": "TIME", "event": "Y", "cause": 1, "horizons": [world.HORIZON]}
    if c.has("model", "fitted") and (c.has("target") or c.has("censoring") or not c.has("trial")):
        settings |= {"outcome_model": "X + V", "measures": ["risk", "rmst"]}
    if c.model == "standardized":
        settings["estimator"] = c.model
    if c.has("end"):
        settings["end"] = world.CUT_OFF
    if c.has("entry"):
        settings |= {"entry": "ENTRY"} if c.entry == "late" else {"start": world.LANDMARK}
    return settings


def _estimands(c: Crossing) -> list[str]:
    if c.estimand != "several":
        return [c.estimand]
    names = ["ATE", "ATT"] if c.has("arms") else ["ATE", "ATT", "ATC"]
    if c.has("weighting", "ebal ipt"):
        return names
    return [*names, "ATO"] if c.weighting == "cbps" else [*names, "ATO", "ATM", "ATEN"]


def _of_weights(c: Crossing) -> Settings:
    settings: Settings = {}
    if c.has("estimand") or not c.has("target"):
        settings["estimands"] = _estimands(c)
    if c.has("weighting", BALANCED):
        # Log-linear weights need the square and the product to come near an inverse score.
        model = "participation" if c.has("target") else "propensity"
        settings |= {"weighting": c.weighting, model: "X * V + I(X**2) + NOISE"}
    if c.has("weighting", "supplied"):
        of_each = {0: "SCORE_0", 1: "SCORE", 2: "SCORE_2"}
        settings["propensity_scores"] = of_each if c.has("arms") else "SCORE"
    if c.has("weighting", "known"):
        settings["weights"] = "IPW"
    if c.has("truncate"):
        settings["truncate"] = world.QUANTILE
    if c.has("weighting", LEARNED):
        folds = {"folds": "FOLD"} if c.weighting == "learner" else {"folds": 2, "repeats": 2}
        settings |= {"learner": "glm", **folds}
    if c.has("trim"):
        settings["trim"] = world.TRIM[c.arms]
    if c.has("arms"):
        settings |= {"reference": 0, "treated": 2}
    return settings


def criteria_of(c: Crossing) -> dict[str, str]:
    criteria = {"Eligible": "ELIGIBLE == 1"} if c.has("subset") else {}
    criteria |= {"At the third visit": "VISIT == 3"} if c.has("layout", "visits") else {}
    return criteria | ({"Screened": "ELIGIBLE >= 0"} if c.subset == "named" else {})


def _of_design(c: Crossing, tables: Tables) -> Settings:
    as_in_0_3 = "PATIENT" if c.has("layout", "intervals reweighted") and not c.has("id") else None
    criteria = criteria_of(c)
    settings = {
        "id": "PATIENT" if c.has("id") else None,
        "cluster": {"sites": "SITE", "sources": "SOURCE"}.get(c.cluster, as_in_0_3),
        "sample_weights": "WEIGHT" if c.has("sample_weights") else None,
        "strata": "STRATUM" if "stratum" in world.traits(c) else None,
        "randomization": c.trial if c.has("trial") else None,
        "by": {"column": "G", "covariate": "V"}.get(c.by),
        "subset": criteria if c.subset == "named" else " & ".join(criteria.values()) or None,
        "smallest_cell": SMALLEST_CELL if c.has("guarded") else None,
        "value_labels": {"Z": {0: "Usual care", 1: "Drug"}} if c.has("guarded") else None,
        "target": tables.target,
        "target_weights": "SHARE" if c.target == "weighted" else None,
        "target_population": "all" if c.target == "all" else None,
        "source": "SOURCE" if c.has("sources") else None,
    }
    return {key: value for key, value in settings.items() if value is not None}


def _of_gaps(c: Crossing) -> Settings:
    imputing = {"missing": "impute", "imputations": IMPUTATIONS}
    return {
        "no": {},
        "drop": {"missing": "drop"},
        "impute": imputing,
        "auxiliary": imputing | {"auxiliary": ["HOSPITAL"], "categorical": ["HOSPITAL"]},
        "stacked": {"imputation_column": "IMP"},
    }[c.gaps]


def settings_of(c: Crossing, tables: Tables, with_outcome: bool = True) -> Settings:
    # In a trial, covariates are what asks for an outcome model of a time to event.
    only_shown = (
        c.has("trial") and c.has("outcome", TIMED) and c.model == "none" and not c.has("target")
    )
    role = "balance_covariates" if only_shown else "covariates"
    settings = {"treatment": "Z", role: ["X", "V", "NOISE"]}
    settings |= _of_weights(c) | _of_design(c, tables) | _of_gaps(c)
    return settings | _of_outcome(c) if with_outcome else settings


def _in_protocol(tables: Tables, settings: Settings) -> Any:
    """After the primary analysis, whose imputations and fits it may share."""
    own = {key: settings.pop(key) for key in ("outcome", "time", "event") if key in settings}
    by = settings.pop("by", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wate_dist.WateWarning)
        results = wate_dist.run_protocol(
            tables.study,
            outcomes={"first": own | {"outcome_label": None}},
            subgroups=by and [by],
            sensitivity_analyses=None if by else {"again": {}},
            **settings,
        )
    results.methods_text(), results.summary()  # which must exist for every crossing
    return results[by or "again"]


def call(c: Crossing, tables: Tables, with_outcome: bool = True, **changes: Any) -> Any:
    settings = settings_of(c, tables, with_outcome) | changes
    if settings.pop("in_protocol", False):
        return _in_protocol(tables, settings)
    function = wate_dist.estimate_survival if "time" in settings else wate_dist.estimate
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wate_dist.WateWarning)
        return (function if with_outcome else wate_dist.weigh)(tables.study, **settings)
