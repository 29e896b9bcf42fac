"""`estimate` and the other analyses of one table, with their signatures and their help."""

import functools
import inspect
import itertools
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar, Unpack, cast, get_type_hints

from wate_dist import checks
from wate_dist.analysis.outcomes.over_time.result import MsmResult
from wate_dist.analysis.parts.choice import Computing
from wate_dist.analysis.parts.running import Run, without_rows
from wate_dist.analysis.pipeline import analyse
from wate_dist.analysis.plan import DEFAULT_OUTCOMES, Plan, declared_keys
from wate_dist.analysis.result import Result, Weighing
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, unknown
from wate_dist.results.records import InParts
from wate_dist.settings import (
    KEYS,
    DoseKeys,
    DoseSettings,
    EstimateSettings,
    MsmSettings,
    PeriodKeys,
    ReadingKeys,
    StrategyKeys,
    StructuralKeys,
    SurvivalSettings,
    SustainedSettings,
    WeighSettings,
    keys_of,
)
from wate_dist.tables.files.reading import with_stored_design
from wate_dist.tables.loading import load
from wate_dist.tables.parts.part import Part
from wate_dist.tables.parts.table import Parts
from wate_dist.tables.request import Request

F = TypeVar("F", bound=Callable[..., Any])
# What those who come from R's packages or statsmodels try first.
_SYNONYMS = {
    **dict.fromkeys(["s_weights", "sampling_weights"], "sample_weights"),
    **dict.fromkeys(["formula", "ps_formula"], "propensity"),
    **dict.fromkeys(["ps", "ps_estimate"], "propensity_scores"),
    **dict.fromkeys(["focal", "trtgrp"], "treated"),
    "out_formula": "outcome_model",
    "random_state": "seed",
    "alpha": "level",
}


class ArgumentError(InputError, TypeError):
    """Python's own error for an unknown argument is a TypeError."""


def _answer(function: str, name: str, valid: Collection[str]) -> ArgumentError:
    start = f"{function} has no argument {name!r}."
    if name in keys_of(ReadingKeys):
        return ArgumentError(f"{start} Give it as file_options={{{name!r}: ...}}.")
    if _SYNONYMS.get(name) in valid:
        return ArgumentError(f"{start} Did you mean {_SYNONYMS[name]!r}?")
    if name not in KEYS or name == "write_weights":
        return ArgumentError(str(unknown("argument", name, valid)))
    if name in keys_of(PeriodKeys, StrategyKeys, StructuralKeys):
        other = "estimate_msm" if name in keys_of(StructuralKeys) else "estimate_sustained"
        return ArgumentError(f"{start} It belongs to {other}.")
    if name in keys_of(DoseKeys):
        return ArgumentError(f"{start} It belongs to estimate_dose.")
    if function == "estimate" or name in ("time", "event"):
        call = "estimate_survival(data, treatment, time, event, covariates)"
        return ArgumentError(f"{start} For a time to event, call {call}.")
    other = (
        "estimate"
        if name in ("outcome", *get_type_hints(EstimateSettings))
        else "estimate_survival"
    )
    return ArgumentError(f"{start} It belongs to {other}.")


def _by_topic(names: Collection[str]) -> Iterator[str]:
    keys = ((name, key) for name, key in KEYS.items() if name in names)
    for topic, own in itertools.groupby(keys, lambda pair: pair[1].topic):
        lines = (
            textwrap.fill(
                f"{name}: {key.help}", 92, initial_indent="    ", subsequent_indent=" " * 8
            )
            for name, key in own
        )
        yield "\n".join([f"{topic}:", *lines])


def with_settings(settings: type, refused: Collection[str] = ()) -> Callable[[F], F]:
    """Spell out `**settings` in a function's signature, and by topic in its help.

    The `refused` ones are let through, for the analysis to say why it cannot use them.
    """

    def spell_out(function: F) -> F:
        signature, types = inspect.signature(function), get_type_hints(settings)
        *own, _ = signature.parameters.values()
        keyword = inspect.Parameter.KEYWORD_ONLY
        more = [
            inspect.Parameter(name, keyword, default=key.default, annotation=types[name])
            for name, key in KEYS.items()
            if name in types and name not in refused
        ]
        names = [parameter.name for parameter in (*own, *more)]

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            for name in given:
                if name not in names and name not in refused and name not in declared_keys():
                    raise _answer(function.__name__, name, names)
            return function(*arguments, **given)

        template = inspect.getdoc(function) or ""  # from 3.13 on, Python itself removes the indent
        topics = "\n\n".join(_by_topic([parameter.name for parameter in more]))
        checked.__doc__ = template.replace("\nReturns:", f"\n{topics}\n\nReturns:")
        checked.__signature__ = signature.replace(parameters=[*own, *more])  # type: ignore[attr-defined]
        return cast(F, checked)

    return spell_out


def backend_of(given: Any) -> BackendSettings:
    where = dict(given) if isinstance(given, Mapping) else {"name": given}
    checks.known_keys(where, [key.name for key in fields(BackendSettings)], "backend.")
    return BackendSettings(**where)


def _of_part(plan: Plan, request: Request, part: Part) -> Any:
    diagnostics: list[Diagnostic] = []
    return analyse(load(part, request, diagnostics), plan, BackendSettings("serial"), diagnostics)


def _in_parts(table: Parts, plan: Plan, request: Request, computing: Computing) -> Any:
    run = Run.of(functools.partial(_of_part, plan, request), table, computing)
    result, id_column = run.result(), table.stored_names(request).get(str(plan.spec.id))
    write = functools.partial(run.write_weights, id_column)
    return without_rows(result, InParts(len(table.parts), run.passes_made, write))


def opened(data: Any, plan: Plan, request: Request, computing: Computing) -> Callable[[], Any]:
    """Load the table, or find its parts. Returns the analysis, which can be called once."""
    data, in_parts = computing.choose(data, [plan], [request])
    if in_parts:
        return functools.partial(_in_parts, data, plan, request, computing)
    diagnostics: list[Diagnostic] = []
    loaded = [load(data, request, diagnostics)]
    # Were it still kept here, a large table would be held twice.
    return lambda: analyse(loaded.pop(), plan, computing.backend, diagnostics)


def _analyse(function: str, data: Any, given: Mapping[str, Any]) -> Any:
    plan = Plan.parse(with_stored_design(data, given), function)
    reading = given.get("file_options") or {}
    checks.known_keys(reading, keys_of(ReadingKeys), "file_options.")
    computing = Computing.of(backend_of(given.get("backend", "serial")), given)
    result = opened(data, plan, plan.spec.request(reading), computing)()
    for diagnostic in result.diagnostic_records:
        warnings.warn(diagnostic.as_warning(), stacklevel=4)
    return result


@with_settings(EstimateSettings)
def estimate(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[EstimateSettings],
) -> Result:
    """Estimate weighted average treatment effects, with standard errors and diagnostics.

    Unless you set `methods`, the standard errors are the sandwich's and the jackknife's.

    Args:
        data: A pandas, polars or pyarrow table, or the path or URI of a file or of Parquet parts.
        treatment: The column that holds the treatment.
        outcome: A numeric column, or a column with two values.
        covariates: The confounders, for every model. Text becomes categories.
        **settings: Among them are `estimands`, such as "ATO"; `family`; `methods`; and `cluster`.
            `help` lists them all by topic, and so does docs/reference.md.

    Returns:
        A `Result`. Its `table` has the effects, `summary()` has the main table of a paper, and
        `save(folder)` writes the report.

    Raises:
        InputError: The data or settings cannot be used.

    Warns:
        WateWarning: Once for each row of `Result.diagnostics`.

    Examples:
        >>> from wate_dist import estimate, simulate
        >>> result = estimate(simulate("model2"), "z", "y", ["x1", "x2"], estimands="ATO")
        >>> list(result.table["method"])
        ['sand', 'jack']
    """
    roles = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    return _analyse("estimate", data, {**settings, **roles})


@with_settings(SurvivalSettings, refused=DEFAULT_OUTCOMES["estimate_survival"].refuses)
def estimate_survival(
    data: Any,
    treatment: str,
    time: str,
    event: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[SurvivalSettings],
) -> Result:
    """Estimate effects on a time to event: risks, restricted means and the marginal hazard ratio.

    Args:
        data: A pandas, polars or pyarrow table, or the path or URI of a file or of Parquet parts.
        treatment: The column that holds the treatment.
        time: The column that holds the length of follow-up.
        event: The column that says how follow-up ended.
        covariates: The confounders, for every model. Text becomes categories.
        **settings: Among them are `estimands`, such as "ATO"; `horizons`; `cause`; and `entry`.
            `help` lists them all by topic, and so does docs/reference.md.

    Returns:
        A `Result`, as from `estimate`. It also has `curves`, `median_times`, `follow_up` and
        `plot_curves`.

    Examples:
        >>> from wate_dist import estimate_survival, simulate
        >>> data = simulate("model2").eval("days = 1 + index % 30").eval("died = x3")
        >>> result = estimate_survival(data, "z", "days", "died", ["x1"], horizons=9)
        >>> list(result.table["measure"].unique())
        ['risk', 'rmst', 'hazard_ratio']
    """
    roles = {"treatment": treatment, "time": time, "event": event, "covariates": covariates}
    return _analyse("estimate_survival", data, {**settings, **roles})


@with_settings(SustainedSettings, refused=DEFAULT_OUTCOMES["estimate_sustained"].refuses)
def estimate_sustained(
    data: Any,
    treatment: str,
    event: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[SustainedSettings],
) -> Result:
    """Estimate the per-protocol effect of staying on a treatment, against staying off it.

    Follow-up is censored where a person departs from their strategy, and the others are weighted
    for that and for any loss. The standard errors allow for fitting all those weights.

    Args:
        data: A table or file with a row for each person in each period: see `person_periods`.
        treatment: The column that holds each period's treatment.
        event: The column that says whether the period has an event.
        covariates: The confounders, which may change over time.
        **settings: `id` and `period` are required. Among the others are `lost`; `horizons`, in
            periods; `grace`, for cloning; and `eligible`, for sequential trials.

    Returns:
        A `Result`, as from `estimate_survival`. It also has `periods`, `period_balance`, and the
        intention-to-treat effect in `analyses`.

    Examples:
        >>> import numpy as np
        >>> from wate_dist import ChangingTreatment, estimate_sustained
        >>> data = ChangingTreatment()(np.random.default_rng(0), 1000)
        >>> result = estimate_sustained(
        ...     data, "a", "y", ["x", "l"], id="id", period="period", lost="lost", horizons=4
        ... )
        >>> list(result.table["measure"].unique())
        ['risk', 'rmst', 'hazard_ratio']
    """
    roles = {"treatment": treatment, "event": event, "covariates": covariates}
    return _analyse("estimate_sustained", data, {**settings, **roles})


@with_settings(MsmSettings, refused=DEFAULT_OUTCOMES["estimate_msm"].refuses)
def estimate_msm(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[MsmSettings],
) -> MsmResult:
    """Fit a marginal structural model, under stabilized weights for treatment and for loss.

    Args:
        data: A table or file with a row for each person in each period: see `person_periods`.
        treatment: The column that holds each period's treatment.
        outcome: The column that is 1 in the period of an event; or, with `end_of_study`, a number.
        covariates: The confounders, which may change over time.
        **settings: `id`, `period` and `model` are required. Among the others are `lost`,
            `numerator`, and `propensity`, which is the model of each period's treatment.

    Returns:
        An `MsmResult`, whose `table` has a row for each term and method.

    Examples:
        >>> import numpy as np
        >>> from wate_dist import ChangingTreatment, estimate_msm
        >>> data = ChangingTreatment()(np.random.default_rng(0), 1000)
        >>> result = estimate_msm(data, "a", "y", ["x", "l"], id="id", period="period", model="a")
        >>> list(result.table["method"].unique())
        ['sand', 'jack']
    """
    roles = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    return _analyse("estimate_msm", data, {**settings, **roles})


@with_settings(DoseSettings, refused=DEFAULT_OUTCOMES["estimate_dose"].refuses)
def estimate_dose(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[DoseSettings],
) -> Result:
    """Estimate the mean outcome that all patients would have at each value of a continuous dose.

    Args:
        data: A pandas, polars or pyarrow table, or the path or URI of a file.
        treatment: The column that holds the dose.
        outcome: A numeric column, or a column with two values.
        covariates: The confounders. Text becomes categories.
        **settings: Among them are `curve`; `doses`; and `weighting`, which is "ebal" or "gps".

    Returns:
        A `Result`. Its `means` has the curve at each of `doses`, and `table` compares each with the
        first. It also has `curve` and `plot_dose`, and its `balance` has correlations.

    Examples:
        >>> from wate_dist import estimate_dose, simulate
        >>> data = simulate("model2").eval("dose = index % 10 + x3")
        >>> result = estimate_dose(data, "dose", "y", ["x3"], curve="dose", doses=[2, 5, 8])
        >>> result.means["dose"].unique().tolist()
        [2.0, 5.0, 8.0]
    """
    roles = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    return _analyse("estimate_dose", data, {**settings, **roles})


@with_settings(WeighSettings)
def weigh(
    data: Any,
    treatment: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[WeighSettings],
) -> Weighing:
    """Find the weights and check their balance, so that a design is fixed before any outcome.

    Args:
        data: A pandas, polars or pyarrow table, or the path or URI of a file or of Parquet parts.
        treatment: The column that holds the treatment.
        covariates: The confounders, for every model. Text becomes categories.
        **settings: Among them are `estimands`, such as "ATO"; `weighting`; and `trim`.
            `help` lists them all by topic, and so does docs/reference.md.

    Returns:
        A `Weighing`, with `weights`, `balance` and `table_one()`.

    Examples:
        >>> from wate_dist import simulate, weigh
        >>> design = weigh(simulate("model2"), "z", ["x1", "x2"], estimands="ATO")
        >>> bool(design.balance["ATO"].abs().max() < 1e-6)
        True
    """
    return _analyse("weigh", data, {**settings, "treatment": treatment, "covariates": covariates})
