"""What every analysis is asked for, whatever its weights and its outcome. No data is read yet."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Annotated, Any, Self, get_args

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.given import Given, Traits
from wate_dist.errors import Diagnostic, InputError, unknown
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.methods import DRAWN, WILD, parse_methods
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.tilts import OneArm
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.request import Request

# Stored calibrations hold None for these when they are empty.
_NONE_IF_EMPTY = ("numeric", "auxiliary", "balance_covariates", "medians", "variable_labels")


def _what_to_do(key: str, value: object) -> str:
    return checks.choice(f"value of {key}", value, ("error", "drop", "impute"))


def quantile(key: str, value: object) -> float | None:
    return None if value in (None, 1) else checks.number(key, value, 0.5, 1)


def _count(key: str, value: object) -> int:
    return checks.whole_number(key, value, 2)


@dataclass(frozen=True, kw_only=True)
class OutcomeColumns:
    """What the checks of the data must know of an outcome's columns."""

    measured: Sequence[str] = ()
    coded: Sequence[str] = ()
    durations: Sequence[str] = ()
    at_baseline: Sequence[str] = ()  # known before the treatment, and so allowed as covariates
    may_be_missing: Sequence[str] = ()  # which then leaves nobody out
    advice_on_dropping: Mapping[str, str] = field(default_factory=dict)  # what that risks
    over_time: Sequence[str] = ()  # read in each of a person's periods, if the table has those


@dataclass(frozen=True)
class Needs:
    """What the design, the weights and the outcome ask of an analysis."""

    outcome_roles: dict[str, str]  # columns, by their setting
    other_roles: dict[str, str]
    models: dict[str, Formula | None]  # by setting; None for the covariates' main effects
    refusals: dict[str, str]  # why a variance method cannot be used
    default_methods: object
    default_estimands: object
    outcome: OutcomeColumns
    design: Traits
    has_other_covariates: bool = False  # than the table's, so a model may take none of those


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A field that is annotated with a parser is read from the setting of its name."""

    treatment: Annotated[str, parse.column]
    treated: Annotated[object, parse.as_it_is]
    reference: Annotated[object, parse.as_it_is]
    contrasts: Annotated[str, parse.one_of("reference", "pairs")]
    covariates: Annotated[tuple[str, ...], parse.columns]
    categorical: Annotated[tuple[str, ...], parse.columns]
    numeric: Annotated[tuple[str, ...], parse.columns]
    derive: Annotated[dict[str, Source], parse.expressions]
    subset: Annotated[dict[str, Source], parse.criteria]
    missing: Annotated[str, _what_to_do]
    sample_weights: Annotated[str | None, parse.optional(parse.column)]
    frequency_weights: Annotated[str | None, parse.optional(parse.column)]
    level: Annotated[float, lambda key, value: checks.number(key, value, 0, 1)]
    seed: Annotated[int, lambda key, value: checks.whole_number(key, value, 0)]
    by: Annotated[str | None, parse.optional(parse.column)]
    imputation_column: Annotated[str | None, parse.optional(parse.column)]
    balance_covariates: Annotated[tuple[str, ...], parse.columns]
    medians: Annotated[tuple[str, ...] | bool, parse.columns_or_all]
    variable_labels: Annotated[dict[str, str], parse.labels]
    arm_labels: Annotated[dict[str, str], parse.labels]
    value_labels: Annotated[dict[str, dict[str, str]], parse.labels_of_values]
    outcome_label: Annotated[str | None, parse.optional(parse.text)]
    better: Annotated[str | None, parse.optional(parse.one_of("lower", "higher"))]
    unit: Annotated[str, parse.text]
    smallest_cell: Annotated[int | None, parse.optional(_count)]
    truncate: float | None  # of the baseline weights
    imputations: int = 0
    auxiliary: tuple[str, ...] = ()

    needs: Needs
    augmented: bool  # it has an outcome model
    standardized: bool  # which then gives the estimate alone
    procedure: Procedure
    asked_methods: object  # what "all" means depends on the arms
    named_estimands: bool
    applied: dict[str, Any]
    unused: list[Diagnostic]  # about settings
    adjusted_by: str | None = None  # `by`, in the analysis of all subgroups together
    without_treatment: bool = False  # as a target population is

    @classmethod
    def read(cls, given: Given, needs: Needs) -> Self:
        parsers = {
            f.name: get_args(f.type)[1] for f in fields(cls) if hasattr(f.type, "__metadata__")
        }
        own = {key: given.read(key, parser) for key, parser in parsers.items()}
        own["truncate"] = None if needs.outcome.over_time else given.read("truncate", quantile)
        if own["missing"] == "impute":
            own["auxiliary"] = given.read("auxiliary", parse.columns)
            own["imputations"] = given.read(
                "imputations", lambda key, value: checks.whole_number(key, value, 2, 1000)
            )
        if (name := own["frequency_weights"]) and name == needs.outcome_roles.get("person_time"):
            if own["sample_weights"]:
                raise InputError(
                    "A table of total person-time takes no sample_weights. Leave it out."
                )
            own["sample_weights"] = name  # a cell counts for its person-time
            own["unit"] = own["unit"] if given.is_set("unit") else "cells"
        keys = [each.name for each in fields(Procedure)]
        asked = {key: given.read(key, parse.as_it_is) for key in keys}
        named_estimands = asked["estimands"] is not None
        if asked["methods"] is None:
            by_replicates = needs.design.replicated and "replicates" not in needs.refusals
            asked["methods"] = "replicates" if by_replicates else needs.default_methods
        # A method may have an estimand of its own, which is then named as any other.
        offered = {
            t.name: t for t in checks.as_list(needs.default_estimands) if isinstance(t, Tilt)
        }
        wanted = checks.as_list(asked["estimands"] if named_estimands else needs.default_estimands)
        asked["estimands"] = [offered.get(str(each).upper(), each) for each in wanted]
        spec = cls(
            **own,
            needs=needs,
            augmented=given.applied["estimator"] != "hajek",
            standardized=given.applied["estimator"] == "standardized",
            procedure=Procedure.parse(asked, needs.refusals, needs.design.replicated),
            asked_methods=asked["methods"],
            named_estimands=named_estimands,
            applied=given.applied,
            unused=given.unused,
        )
        if set(spec.procedure.methods).isdisjoint(DRAWN):
            for key in ("resamples", "spread"):
                given.warn_if_set(key, "methods has no bootstrap. Add one, such as boot1")
        spec._check_settings()
        spec._check_columns()
        return spec

    def _check_settings(self) -> None:
        if len(set(self.arm_labels.values())) < len(self.arm_labels):
            raise InputError("arm_labels gives two arms the same label. Make them differ.")
        if self.frequency_weights and (self.id or self.needs.design.replicated):
            raise InputError(
                "frequency_weights cannot be used with id or replicate_weights, which take each "
                "row as one patient's. If the weights are a survey's, give them as sample_weights."
            )
        if self.truncate and self.standardized:
            raise InputError(
                "truncate has no effect on estimator='standardized', which weights no outcome. "
                "Leave one out."
            )
        if self.contrasts == "pairs" and self.reference is None:
            raise InputError("contrasts='pairs' is for several arms. Name the first as reference.")
        if self.imputation_column and self.missing == "impute":
            raise InputError(
                "imputation_column says that the data were imputed elsewhere, and missing='impute' "
                "would impute them again. If values are still missing, set missing='drop'."
            )
        for key, formula in self.needs.models.items():
            if formula is None and not (self.covariates or self.needs.has_other_covariates):
                remedy = f"Give covariates, or a formula as {key} ({key}='1' adjusts for nothing)."
                if key == "outcome_model":
                    remedy += " For the weights alone, set estimator='hajek'."
                raise InputError(remedy)

    def _check_columns(self) -> None:
        if both := set(self.categorical) & set(self.numeric):
            raise InputError(f"{min(both)!r} is in both categorical and numeric. Choose one.")
        roles = {"treatment": self.treatment, **self.needs.outcome_roles}
        taken: dict[str | None, str] = {}
        for role, name in [*roles.items(), ("by", self.by)]:
            if name in taken:
                raise InputError(f"{name!r} is given as both {taken[name]} and {role}. Change one.")
            taken[name] = role
        for role, name in reversed(roles.items()):
            if (
                name in self.underlying(self.predictors)
                and name not in self.needs.outcome.at_baseline
            ):
                raise InputError(
                    f"The {role} {name!r} is among the covariates, or in a model's formula. Remove "
                    "it: the models take only what was known before the treatment."
                )
        described = [*self.predictors, *self.balance_covariates]
        for role, names in (("strata", self.strata), ("id", [self.id])):
            for name in set(names) & set(roles.values()):
                raise InputError(f"{name!r} is given as both {taken[name]} and {role}. Change one.")
        for name in () if isinstance(self.medians, bool) else self.medians:
            if name not in described:
                raise unknown("covariate in medians", name, described)

    def _tilts_for(self, several: bool, treated: int | None) -> Iterator[Tilt]:
        for tilt in self.procedure.estimands:
            if several and (tilt.two_arms_only or tilt.name == "ATC"):
                raise InputError(
                    f"{tilt.name} is defined for two arms. Among several, choose from ATE, ATO, "
                    "ATM and ATEN, or ATT with its arm as treated."
                )
            if not isinstance(tilt, OneArm):
                yield tilt
            elif treated is not None:
                yield replace(tilt, arm=treated if tilt.name == "ATT" else -1 - treated)
            elif self.named_estimands:
                raise InputError(
                    "Among several arms, ATT needs the arm that it describes: treated."
                )

    def for_arms(self, count: int, treated: int | None) -> Self:
        """As it applies once the arms are known."""
        methods = self.procedure.methods
        if count > 2:
            refusals = dict.fromkeys(WILD, "it is defined for two arms") | self.needs.refusals
            methods = parse_methods(self.asked_methods, refusals, self.needs.design.replicated)
        tilts = tuple(self._tilts_for(count > 2, treated))
        return replace(self, procedure=replace(self.procedure, estimands=tilts, methods=methods))

    def require_one_population(self, remedy: str) -> None:
        """An outcome model predicts for one target population."""
        for tilt in self.procedure.estimands:
            if tilt.other_populations():
                raise InputError(
                    f"{tilt.name} is defined with weights only, since its arms describe different "
                    f"populations. Use {tilt.words.instead}, or {remedy}."
                )

    @property
    def estimands(self) -> list[str]:
        return [tilt.name for tilt in self.procedure.estimands]

    @property
    def estimator(self) -> str:
        """Its name in a sentence."""
        return "standardized" if self.standardized else "augmented" if self.augmented else "Hajek"

    @property
    def id(self) -> str | None:
        return self.needs.other_roles.get("id")

    @property
    def cluster(self) -> str | None:
        return self.needs.other_roles.get("cluster")

    @property
    def is_rate_table(self) -> bool:
        """Each row has the total events and person-time of a pattern of covariates."""
        name = self.frequency_weights
        return name is not None and name == self.needs.outcome_roles.get("person_time")

    @property
    def repeated_by(self) -> str | None:
        """The column that says how many patients a row stands for."""
        return None if self.is_rate_table else self.frequency_weights

    @property
    def strata(self) -> list[str]:
        return [name for role, name in self.needs.other_roles.items() if role.startswith("strata")]

    @property
    def advice_on_few_units(self) -> str:
        if "jack" in self.needs.refusals:
            return "Read them with caution."
        return "Prefer jack to sand, and read them with caution."

    @property
    def formulas(self) -> list[Formula]:
        return [formula for formula in self.needs.models.values() if formula]

    @property
    def predictors(self) -> list[str]:
        in_formulas = (name for formula in self.formulas for name in formula.source.names)
        return [*self.covariates, *in_formulas, *filter(None, [self.adjusted_by])]

    @property
    def outcomes(self) -> list[str]:
        return list(self.needs.outcome_roles.values())

    @property
    def columns_by_role(self) -> dict[str, str]:
        others = {"cluster": self.cluster, "sample_weights": self.sample_weights, "by": self.by}
        others["frequency_weights"] = self.repeated_by
        given = {role: name for role, name in others.items() if name is not None}
        own = {} if self.without_treatment else {"treatment": self.treatment}
        return own | self.needs.outcome_roles | given | self.needs.other_roles

    @property
    def roles(self) -> list[str]:
        """The columns that are never imputed."""
        return list(self.columns_by_role.values())

    @property
    def analysed(self) -> list[str]:
        """The columns, stored or derived, that the models or the tables read."""
        others = [*self.balance_covariates, *self.auxiliary]
        return list(dict.fromkeys([*self.roles, *self.predictors, *others]))

    @cached_property
    def used(self) -> list[str]:
        """Every column, stored or derived, that the result depends on."""
        return self.underlying([*self.analysed, *self.in_criteria, *self.needs.outcome.over_time])

    @property
    def in_criteria(self) -> list[str]:
        return [name for source in self.subset.values() for name in source.names]

    def request(self, reading: Mapping[str, Any]) -> Request:
        """What to load from the table. `reading` holds the keys of `settings.Reading`."""
        named = [*self.categorical, *self.numeric, *filter(None, [self.imputation_column])]
        named += self.value_labels
        stored = [
            k for k in dict.fromkeys([*self.used, *self.underlying(named)]) if k not in self.derive
        ]
        # Their text is kept, so that arms 1.1 and 1.10 stay two.
        ids = filter(
            None, [self.cluster, self.id, None if self.reference is None else self.treatment]
        )
        request = Request.of(stored, [*self.categorical, *ids], self.numeric, reading)
        roles = [
            name for role, name in self.columns_by_role.items() if role not in ("id", "cluster")
        ]
        sources = [name for source in self.derive.values() for name in source.names]
        others = {
            *roles,
            *self.predictors,
            *self.balance_covariates,
            *self.in_criteria,
            *sources,
            *self.value_labels,
        }
        return replace(request, ids=frozenset(filter(None, [self.cluster, self.id])) - others)

    def underlying(self, names: list[str]) -> list[str]:
        """The names, and all that those among them that are derived are made from."""
        found = dict.fromkeys(names)
        for name, source in reversed(self.derive.items()):
            if name in found:
                found |= dict.fromkeys(source.names)
        return list(found)

    def stored(self, names: Iterable[str]) -> set[str]:
        """The table's own columns, from which these are made."""
        return set(self.underlying(list(names))) - self.derive.keys()

    def settings(self) -> dict[str, Any]:
        """As plain values, under the names that users give them."""
        own = dict(self.applied)
        for key in ("treated", "reference"):
            own[key] = None if own[key] is None else str(own[key])
        for key in (*_NONE_IF_EMPTY, "arm_labels", "value_labels", "strata"):
            own[key] = own[key] or None
        own["subset"] = own["subset"].get("", own["subset"]) or None
        own["contrasts"] = own["reference"] and self.contrasts
        return own | self.procedure.describe()
