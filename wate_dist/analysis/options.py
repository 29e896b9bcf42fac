"""The settings of an analysis, checked before any data is read."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

from wate_dist import checks
from wate_dist.analysis import combinations, names
from wate_dist.analysis.learning.options import Learners
from wate_dist.analysis.survival.options import Survival
from wate_dist.errors import InputError
from wate_dist.settings import COMMAND_KEYS, FollowUp, keys_of
from wate_dist.stats.estimands import OneArm, Tilt
from wate_dist.stats.methods import Setting, parse_methods
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.procedure import Procedure
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.request import Request

DEFAULT_METHODS = ("sand", "jack")
_DEFAULTS = {name: key.default for name, key in COMMAND_KEYS.items()}
Kind = Literal["outcome", "survival", "design"]


def _mapping(key: str, given: object, example: str) -> dict[str, Any]:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{key} must map {example}.")
    return {str(name): value for name, value in dict(given or {}).items()}  # type: ignore[call-overload]


@dataclass(frozen=True)
class Options:
    """The settings that `wate_dist.settings` declares, checked."""

    treatment: str
    outcome: str | None
    treated: object
    reference: object
    contrasts: str
    outcome_event: object
    covariates: tuple[str, ...]
    categorical: tuple[str, ...]
    numeric: tuple[str, ...]
    propensity: Formula | None
    outcome_model: Formula | None
    derive: dict[str, Source]
    subset: Source | None
    missing: str
    estimator: str
    family: str
    trim: float | None
    cluster: str | None
    sample_weights: str | None
    propensity_scores: str | None
    level: float
    seed: int
    by: str | None
    imputations: int
    imputation_column: str | None
    auxiliary: tuple[str, ...]
    balance_covariates: tuple[str, ...]
    medians: tuple[str, ...] | bool
    variable_labels: dict[str, str]
    survival: Survival | None
    learning: Learners | None
    procedure: Procedure
    asked: dict[str, Any]  # estimands and methods as given, since their defaults depend on the arms
    adjusted_by: str | None = None  # `by`, in the analysis of all subgroups together

    @classmethod
    def parse(
        cls,
        given: Mapping[str, Any],
        default_methods: object = DEFAULT_METHODS,
        kind: Kind = "outcome",
    ) -> Self:
        given, has_outcome = _DEFAULTS | dict(given), kind == "outcome"
        combinations.check_unused(given, kind)
        survival = Survival.parse(given) if kind == "survival" else None
        learning = None if given["learner"] is None else Learners.parse(given, has_outcome)
        estimator = checks.choice("estimator", given["estimator"], ("augmented", "hajek"))
        derive = _mapping(
            "derive", given["derive"], "new names to expressions: derive.NAME='log2(y)'"
        )
        labels = _mapping("variable_labels", given["variable_labels"], "columns to their labels")
        subset, trim, methods = given["subset"], given["trim"], given["methods"]
        methods = ("sand" if learning else default_methods) if methods is None else methods
        setting = Setting(
            hajek=estimator == "hajek",
            known_scores=given["propensity_scores"] is not None,
            survival=survival is not None,
            learners=learning is not None,
        )
        lists = ("covariates", "categorical", "numeric", "auxiliary", "balance_covariates")
        singles = ("cluster", "sample_weights", "propensity_scores", "by", "imputation_column")
        columns: dict[str, Any] = {key: names.columns(key, given[key]) for key in lists}
        columns |= {key: names.column(key, given[key]) for key in singles}
        options = cls(
            treatment=names.column("treatment", given["treatment"], required=True),
            outcome=names.column("outcome", given["outcome"], required=has_outcome),
            treated=given["treated"],
            reference=given["reference"],
            contrasts=checks.choice("contrasts", given["contrasts"], ("reference", "pairs")),
            outcome_event=given["outcome_event"],
            propensity=names.formula("propensity", given["propensity"]),
            outcome_model=names.formula("outcome_model", given["outcome_model"]),
            derive={name: Source.parse(f"derive.{name}", text) for name, text in derive.items()},
            subset=None if subset is None else Source.parse("subset", subset),
            missing=checks.choice(
                "value of missing", given["missing"], ("error", "drop", "impute")
            ),
            estimator=estimator if has_outcome else "hajek",
            family=checks.choice("family", given["family"], FAMILIES),
            trim=None if trim in (None, 0) else checks.number("trim", trim, 0, 0.5),
            level=checks.number("level", given["level"], 0, 1),
            seed=checks.whole_number("seed", given["seed"], 0),
            imputations=checks.whole_number("imputations", given["imputations"], 2, 1000),
            medians=names.columns_or_all("medians", given["medians"]),
            variable_labels={name: str(label) for name, label in labels.items()},
            survival=survival,
            learning=learning,
            procedure=Procedure.parse({**given, "methods": methods}, setting),
            asked={"estimands": given["estimands"], "methods": methods, "setting": setting},
            **columns,
        )
        combinations.check_together(options)
        return options

    def _tilts_for(self, several: bool, treated: int | None) -> Iterator[Tilt]:
        for tilt in self.procedure.estimands:
            if not isinstance(tilt, OneArm):
                yield tilt
            elif treated is not None:
                yield replace(tilt, arm=treated if tilt.name == "ATT" else -1 - treated)
            elif several and self.asked["estimands"] is not None:
                raise InputError(
                    "Among several arms, ATT needs the arm that it describes: treated."
                )

    def for_arms(self, count: int, treated: int | None) -> Self:
        """The options as they apply once the arms are known."""
        combinations.check_with_arms(self, count, treated)
        methods = self.procedure.methods
        if count > 2:
            setting = replace(self.asked["setting"], several_arms=True)
            methods = parse_methods(self.asked["methods"], setting)
        tilts = tuple(self._tilts_for(count > 2, treated))
        return replace(self, procedure=replace(self.procedure, estimands=tilts, methods=methods))

    @property
    def small_advice(self) -> str:
        """What to do about intervals that rest on few units."""
        return f"{'Read' if self.learning else 'Prefer jack to sand, and read'} them with caution."

    @property
    def formulas(self) -> list[Formula]:
        censoring = self.survival.censoring_model if self.survival else None
        return [each for each in (self.propensity, self.outcome_model, censoring) if each]

    @property
    def predictors(self) -> list[str]:
        in_formulas = (name for formula in self.formulas for name in formula.source.names)
        return [*self.covariates, *in_formulas, *filter(None, [self.adjusted_by])]

    @property
    def outcomes(self) -> list[str]:
        if self.survival:
            return [self.survival.time, self.survival.event]
        return [self.outcome] if self.outcome else []

    @property
    def roles(self) -> list[str]:
        """The columns that are never imputed."""
        folds = self.learning.folds if self.learning else None
        others = [self.cluster, self.sample_weights, self.propensity_scores, self.by, folds]
        return [self.treatment, *self.outcomes, *(name for name in others if isinstance(name, str))]

    @property
    def analysed(self) -> list[str]:
        """The columns, stored or derived, that the models or the tables read."""
        others = [*self.balance_covariates, *self.auxiliary]
        return list(dict.fromkeys([*self.roles, *self.predictors, *others]))

    @cached_property
    def used(self) -> list[str]:
        """Every column, stored or derived, that the result depends on."""
        return self.underlying([*self.analysed, *(self.subset.names if self.subset else ())])

    def request(self, reading: Mapping[str, Any]) -> Request:
        """What to load from the table. `reading` holds the keys of `settings.Reading`."""
        named = [*self.categorical, *self.numeric, *filter(None, [self.imputation_column])]
        stored = [
            k for k in dict.fromkeys([*self.used, *self.underlying(named)]) if k not in self.derive
        ]
        # Their text is kept, so that arms 1.1 and 1.10 stay two.
        ids = filter(None, [self.cluster, None if self.reference is None else self.treatment])
        return Request.of(stored, [*self.categorical, *ids], self.numeric, reading)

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

    def describe(self) -> dict[str, Any]:
        """The settings as plain values, under the names that users give them."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            value = value.source if isinstance(value, Formula) else value
            return value.text if isinstance(value, Source) else value

        nested = ("procedure", "asked", "survival", "learning", "adjusted_by")
        own = {f.name: plain(getattr(self, f.name)) for f in fields(self) if f.name not in nested}
        for key in ("treated", "reference", "outcome_event"):
            own[key] = None if own[key] is None else str(own[key])
        # Unset must be None, which is how a calibration stored without the key reads.
        for key in ("numeric", "auxiliary", "balance_covariates", "medians", "variable_labels"):
            own[key] = own[key] or None
        own["family"] = self.family if self.outcome else None
        own["contrasts"] = own["reference"] and self.contrasts
        own["imputations"] = self.imputations if self.missing == "impute" else None
        own |= (
            self.survival.describe()
            if self.survival
            else dict.fromkeys(["time", "event", *keys_of(FollowUp)])
        )
        own |= self.learning.describe() if self.learning else {"learner": None}
        return own | self.procedure.describe()
