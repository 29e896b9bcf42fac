"""The settings of an analysis, each declared once, with its type, default and description.

From these come the signatures and help of the Python functions, the reading of command lines,
and conf/analysis.yaml, which `python -m scripts.write_conf` writes.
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
    outcome: Annotated[str, Key("A numeric column, or one with two values. Required.")]
    covariates: Annotated[
        Names, Key("Columns for both models. Text becomes categories.", None, "texts")
    ]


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
        Names, Key("Columns to read as numbers, whatever their labels.", None, "texts")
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
        Literal["error", "drop"], Key("error or drop: for rows with missing values.", "error")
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
    seed: Annotated[int, Key("Fixes the resamples, on every back end.", 0, "value")]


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
            "Where resamples are computed: serial, multiprocessing, ray or dask. Or a mapping "
            "with name, workers, address, task_timeout and no_workers_timeout.",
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


class EstimateSettings(Design, Effects, Errors, InPython, total=False):
    pass


@functools.cache
def keys_of(*groups: type) -> dict[str, Key]:
    hints = {
        k: v for group in groups for k, v in get_type_hints(group, include_extras=True).items()
    }
    return {name: get_args(hint)[1] for name, hint in hints.items()}


COMMAND_KEYS = keys_of(Roles, Design, Effects, Errors, Reading)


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
        keys = keys_of(Roles, group)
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
