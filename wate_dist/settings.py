"""The settings of an analysis, each declared once, with its type, default and description.

From these come the signatures and help of the Python functions, the reading of command lines,
and the files in conf/ that `python -m scripts.write_conf` writes.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_args, get_type_hints

from wate_dist.errors import unknown

F = TypeVar("F", bound=Callable[..., Any])
Names = Sequence[str] | None


@dataclass(frozen=True)
class Key:
    help: str
    default: Any = None
    # How a command line gives it: as text, as a list of texts, or in Hydra's grammar.
    typed: Literal["text", "texts", "value"] = "text"


class Roles(TypedDict, total=False):
    data: Annotated[Any, Key("A table, or the path or URI of a file. Required.")]
    treatment: Annotated[str, Key("The column that holds the arm. Required.")]
    covariates: Annotated[
        Names, Key("Columns for both models. Text becomes categories.", None, "texts")
    ]


class Outcome(TypedDict, total=False):
    outcome: Annotated[str, Key("A numeric column, or one with two values.")]


class TimeToEvent(TypedDict, total=False):
    time: Annotated[str, Key("For a time to event, in place of outcome: the length of follow-up.")]
    event: Annotated[str, Key("The column that says how follow-up ended.")]


class Design(TypedDict, total=False):
    """Who is compared with whom, and with what weights."""

    treated: Annotated[
        object,
        Key(
            "The treated value or its label, unless the values are 0/1. Among several arms, ATT's."
        ),
    ]
    reference: Annotated[
        object, Key("The arm that the others are compared with. It allows 20 arms.")
    ]
    categorical: Annotated[Names, Key("Columns to read as categories.", None, "texts")]
    numeric: Annotated[
        Names, Key("Columns to read as plain numbers, whatever they look like.", None, "texts")
    ]
    propensity: Annotated[
        str | None, Key("A formula's right side, in place of covariates for the score model.")
    ]
    propensity_scores: Annotated[str | None, Key("A column of scores, which are treated as known.")]
    derive: Annotated[
        Mapping[str, str] | None,
        Key("New columns from expressions, by name: derive.NAME='log2(y)'.", None, "value"),
    ]
    subset: Annotated[str | None, Key("A condition that rows must meet, such as 'age > 40'.")]
    missing: Annotated[
        Literal["error", "drop", "impute"],
        Key("error, drop or impute: for missing values.", "error"),
    ]
    estimands: Annotated[
        Any,
        Key(
            "ATE, ATT, ATO, ATM and ATEN unless set. Also ATC, ATB(v), ATTZ(K), or an Estimand.",
            None,
            "texts",
        ),
    ]
    trim: Annotated[
        float | None,
        Key("Drop rows with a score under this for any arm, and refit.", None, "value"),
    ]
    cluster: Annotated[str | None, Key("A column of cluster ids.")]
    sample_weights: Annotated[
        str | None, Key("A column of sampling weights, for the models and the target population.")
    ]


class Effects(TypedDict, total=False):
    """What is compared."""

    outcome_event: Annotated[
        object, Key("The value or label of a two-valued outcome that counts as 1.")
    ]
    outcome_model: Annotated[
        str | None, Key("A formula's right side, in place of covariates for the outcome models.")
    ]
    estimator: Annotated[
        Literal["augmented", "hajek"],
        Key("augmented, or hajek with no outcome model.", "augmented"),
    ]
    family: Annotated[str, Key("Of the outcome models: gaussian, binomial or poisson.", "gaussian")]


class Errors(TypedDict, total=False):
    """Contrasts, and their standard errors."""

    contrasts: Annotated[
        Literal["reference", "pairs"],
        Key("Each arm against the reference, or all pairs.", "reference"),
    ]
    scale: Annotated[
        Literal["difference", "ratio", "odds_ratio"],
        Key(
            "difference, ratio or odds_ratio. A ratio's se is that of its logarithm.", "difference"
        ),
    ]
    methods: Annotated[
        str | Names,
        Key(
            "sand, jack, jack_skew, boot1, boot2, wb_exp1, wb_rad1, wb_exp2, wb_rad2; or all.",
            None,
            "texts",
        ),
    ]
    resamples: Annotated[int, Key("For each bootstrap.", 200, "value")]
    spread: Annotated[
        Literal["default", "sd", "iqr"],
        Key(
            "sd or iqr. By default sd for boot1 and boot2, and iqr for the wild bootstraps.",
            "default",
        ),
    ]
    level: Annotated[float, Key("Of the intervals.", 0.95, "value")]


class Seed(TypedDict, total=False):
    seed: Annotated[int, Key("Fixes all that is random, on every back end.", 0, "value")]


class FollowUp(TypedDict, total=False):
    horizons: Annotated[Any, Key("The times at which risk and rmst are wanted.", None, "texts")]
    measures: Annotated[
        str | Names,
        Key("risk, rmst, hazard_ratio. Unless set, all that the other keys allow.", None, "texts"),
    ]
    cause: Annotated[
        object,
        Key("With several kinds of event, the one of interest. Others compete.", None, "texts"),
    ]
    censored: Annotated[
        object, Key("The value that means no event, unless that is 0 or False.", None, "texts")
    ]
    ties: Annotated[
        Literal["efron", "breslow"], Key("efron or breslow, for the hazard ratio.", "efron")
    ]
    censoring_model: Annotated[
        str | None, Key("A formula's right side, if censoring depends on covariates.")
    ]


class Learning(TypedDict, total=False):
    learner: Annotated[
        Any,
        Key(
            "Cross-fit auto, boosting, forest, lasso or glm in place of the models. Or a mapping "
            "of score and outcome to names or scikit-learn learners.",
            None,
            "value",
        ),
    ]
    folds: Annotated[int | str, Key("For learners: how many, or a column of fold labels.", 5)]
    repeats: Annotated[int, Key("How many times the rows are split into folds.", 1, "value")]


class RealData(TypedDict, total=False):
    """Subgroups, imputation and Table 1."""

    by: Annotated[str | None, Key("A column of subgroups, each of which is analysed alone.")]
    imputations: Annotated[int, Key("How many, under missing=impute.", 20, "value")]
    auxiliary: Annotated[
        Names, Key("More columns from which to predict missing values.", None, "texts")
    ]
    imputation_column: Annotated[
        str | None, Key("For stacked data sets that were imputed elsewhere: their number.")
    ]
    balance_covariates: Annotated[
        Names, Key("More columns for balance and Table 1, which enter no model.", None, "texts")
    ]
    medians: Annotated[
        Names | bool,
        Key("Covariates that Table 1 shows as median (quartiles); or true.", None, "texts"),
    ]
    variable_labels: Annotated[
        Mapping[str, str] | None,
        Key("Names for Table 1, by column: variable_labels.wt='Weight, kg'.", None, "value"),
    ]


class Files(TypedDict, total=False):
    write_weights: Annotated[
        bool, Key("Also write weights.csv, with each row's score and weights.", False, "value")
    ]


class Reading(TypedDict, total=False):
    """Keys of the commands. In Python they go in `file_options`."""

    na_values: Annotated[
        Any,
        Key(
            "What means missing, in place of NA and the like. For one column: na_values.NAME=[99].",
            None,
            "texts",
        ),
    ]
    date_format: Annotated[str | None, Key("dmy, mdy or a pattern such as %d/%m/%y.")]
    encoding: Annotated[str | None, Key("Of a text file. This and the next three are detected.")]
    delimiter: Annotated[str | None, Key("One character, tab or space.")]
    decimal: Annotated[str | None, Key("The decimal mark.")]
    row_names: Annotated[
        bool | None,
        Key("Whether each line starts with a field that the header lacks.", None, "value"),
    ]
    sheet: Annotated[str | None, Key("The Excel sheet or R object, where several could be meant.")]
    unpack_limit: Annotated[
        float | None,
        Key("The GB that a file may expand to: 0.25, or 100 times its size.", None, "value"),
    ]


class InPython(TypedDict, total=False):
    backend: Annotated[
        str | Mapping[str, Any],
        Key(
            "Where resamples, learners and imputations are computed: serial, multiprocessing, ray, "
            "dask or slurm. Or a mapping with name and the commands' other keys of backend, such "
            "as workers and address.",
            "serial",
        ),
    ]
    file_options: Annotated[
        Mapping[str, Any] | None,
        Key(
            "How to read the data. na_values (a list, or lists by column) and date_format apply to "
            "any table; encoding, delimiter, decimal, row_names, sheet and unpack_limit to files."
        ),
    ]


class WeighSettings(Design, Learning, RealData, Seed, InPython, total=False):
    pass


class EstimateSettings(Design, Effects, Errors, Learning, RealData, Seed, InPython, total=False):
    pass


class SurvivalSettings(FollowUp, Design, Errors, RealData, Seed, InPython, total=False):
    pass


@functools.cache
def keys_of(*groups: type) -> dict[str, Key]:
    hints = {
        k: v for group in groups for k, v in get_type_hints(group, include_extras=True).items()
    }
    return {name: get_args(hint)[1] for name, hint in hints.items()}


# By file of conf/. `analyze` has the first two, `calibrate` the first, and `balance` the last.
KEY_FILES = {
    "analysis": keys_of(Roles, Outcome, Design, Effects, Errors, Seed, Reading),
    "real_data": keys_of(TimeToEvent, FollowUp, Learning, RealData, Files),
    "design": keys_of(Roles, Design, Learning, RealData, Seed, Reading, Files),
}
COMMAND_KEYS = KEY_FILES["analysis"] | KEY_FILES["real_data"]


def with_defaults(given: Mapping[str, Any], group: type) -> dict[str, Any]:
    keys = keys_of(group)
    for name in given.keys() - keys.keys():
        raise TypeError(str(unknown("argument", name, keys)))
    return {name: key.default for name, key in keys.items()} | dict(given)


def documented(group: type) -> Callable[[F], F]:
    """Spell out a function's `**settings` in its signature, and at "{arguments}" in its help."""

    def spell_out(function: F) -> F:
        signature, types = inspect.signature(function), get_type_hints(group)
        *own, _ = signature.parameters.values()
        more = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=key.default, annotation=types[name]
            )
            for name, key in keys_of(group).items()
        ]
        function.__signature__ = signature.replace(parameters=[*own, *more])  # type: ignore[attr-defined]
        keys = keys_of(Roles, Outcome, TimeToEvent, group)
        lines = [
            textwrap.fill(
                f"{p.name}: {keys[p.name].help}",
                96,
                initial_indent=" " * 8,
                subsequent_indent=" " * 12,
            )
            for p in (*own, *more)
            if p.name in keys
        ]
        function.__doc__ = (function.__doc__ or "").replace(
            "{arguments}", "\n".join(lines).lstrip()
        )
        return function

    return spell_out
