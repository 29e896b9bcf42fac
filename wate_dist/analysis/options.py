"""The settings of an analysis, checked before any data is read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.stats.estimands import OneArm, Own, Tilt
from wate_dist.stats.methods import parse_methods
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.procedure import Procedure
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.request import Request

DEFAULT_METHODS = ("sand", "jack")


def _column(key: str, value: object, required: bool = False) -> Any:
    if value is None and not required:
        return None
    if not isinstance(value, str | int) or value == "":
        given = "It is not set" if value is None else f"It is a {type(value).__name__}"
        raise InputError(f"{key} must be the name of a column. {given}.")
    return str(value)


def _columns(key: str, values: object) -> tuple[str, ...]:
    names = (_column(f"Each of {key}", value, required=True) for value in checks.as_list(values))
    return tuple(dict.fromkeys(names))


def _formula(key: str, text: object) -> Formula | None:
    return None if text is None else Formula.parse(key, text)


@dataclass(frozen=True)
class Options:
    """The settings that `wate_dist.settings` declares, checked."""

    treatment: str
    outcome: str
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
    procedure: Procedure
    asked: dict[str, Any]  # estimands and methods as given, since their defaults depend on the arms

    @classmethod
    def parse(cls, given: Mapping[str, Any], default_methods: object = DEFAULT_METHODS) -> Self:
        estimator = checks.choice("estimator", given["estimator"], ("augmented", "hajek"))
        derive, subset, trim = given["derive"] or {}, given["subset"], given["trim"]
        if not isinstance(derive, Mapping):
            raise InputError("derive must map new names to expressions: derive.NAME='log2(y)'.")
        methods = default_methods if given["methods"] is None else given["methods"]
        options = cls(
            treatment=_column("treatment", given["treatment"], required=True),
            outcome=_column("outcome", given["outcome"], required=True),
            treated=given["treated"],
            reference=given["reference"],
            contrasts=checks.choice("contrasts", given["contrasts"], ("reference", "pairs")),
            outcome_event=given["outcome_event"],
            covariates=_columns("covariates", given["covariates"]),
            categorical=_columns("categorical", given["categorical"]),
            numeric=_columns("numeric", given["numeric"]),
            propensity=_formula("propensity", given["propensity"]),
            outcome_model=_formula("outcome_model", given["outcome_model"]),
            derive={str(k): Source.parse(f"derive.{k}", text) for k, text in derive.items()},
            subset=None if subset is None else Source.parse("subset", subset),
            missing=checks.choice("value of missing", given["missing"], ("error", "drop")),
            estimator=estimator,
            family=checks.choice("family", given["family"], FAMILIES),
            trim=None if trim in (None, 0) else checks.number("trim", trim, 0, 0.5),
            cluster=_column("cluster", given["cluster"]),
            sample_weights=_column("sample_weights", given["sample_weights"]),
            propensity_scores=_column("propensity_scores", given["propensity_scores"]),
            level=checks.number("level", given["level"], 0, 1),
            seed=checks.whole_number("seed", given["seed"], 0),
            procedure=Procedure.parse(
                {**given, "methods": methods},
                hajek=estimator == "hajek",
                known_scores=given["propensity_scores"] is not None,
            ),
            asked={"estimands": given["estimands"], "methods": methods},
        )
        options._check_together()
        return options

    def _check_together(self) -> None:
        if self.propensity and self.propensity_scores:
            raise InputError("Give propensity (a model to fit) or propensity_scores, not both.")
        if self.procedure.scale == "odds_ratio" and self.family != "binomial":
            raise InputError("scale='odds_ratio' needs a 0/1 outcome, with family='binomial'.")
        if self.contrasts == "pairs" and self.reference is None:
            raise InputError("contrasts='pairs' is for several arms. Name the first as reference.")
        if both := set(self.categorical) & set(self.numeric):
            raise InputError(f"{min(both)!r} is in both categorical and numeric. Choose one.")
        if self.treatment == self.outcome:
            raise InputError(f"{self.outcome!r} is both the treatment and the outcome. Change one.")
        for key, needed in (
            ("propensity", not (self.propensity or self.propensity_scores)),
            ("outcome_model", not self.outcome_model and self.estimator == "augmented"),
        ):
            if needed and not self.covariates:
                raise InputError(
                    f"Give covariates, or a formula as {key} ({key}='1' adjusts for nothing)."
                )
        for role, name in (("outcome", self.outcome), ("treatment", self.treatment)):
            if name in self.underlying(self.predictors):
                raise InputError(
                    f"The {role} {name!r} is among the covariates. Remove it: the score model "
                    "predicts the treatment, and the outcome is modelled in each arm separately."
                )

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
            elif self.asked["estimands"] is not None:
                raise InputError(
                    "Among several arms, ATT needs the arm that it describes: treated."
                )

    def for_arms(self, count: int, treated: int | None) -> Self:
        """The options as they apply once the arms are known."""
        several, procedure = count > 2, self.procedure
        if several and self.propensity_scores:
            raise InputError(
                "propensity_scores gives the scores of two arms. For several, give their model as "
                "covariates or propensity."
            )
        own_tilts = any(isinstance(tilt, Own) for tilt in procedure.estimands)
        if not several and treated == 1 and (self.propensity_scores or own_tilts):
            raise InputError(
                "treated is also the reference, so it is unclear whose probability a score is. "
                "Name the other arm as reference; ATC then describes that arm."
            )
        if several:
            procedure = replace(
                procedure, methods=parse_methods(self.asked["methods"], several_arms=True)
            )
        tilts = tuple(self._tilts_for(several, treated))
        return replace(self, procedure=replace(procedure, estimands=tilts))

    @property
    def formulas(self) -> list[Formula]:
        return [formula for formula in (self.propensity, self.outcome_model) if formula]

    @property
    def predictors(self) -> list[str]:
        return [*self.covariates, *(name for f in self.formulas for name in f.source.names)]

    @property
    def whole_columns(self) -> list[str]:
        """The columns, stored or derived, in which an analysed row must be complete."""
        roles = [self.cluster, self.sample_weights, self.propensity_scores]
        return [self.treatment, self.outcome, *self.covariates, *filter(None, roles)]

    @property
    def analysed(self) -> list[str]:
        """Those, and the formulas' columns, whose gaps an expression may fill."""
        return list(dict.fromkeys([*self.whole_columns, *self.predictors]))

    @property
    def used(self) -> list[str]:
        """Every column, stored or derived, that the result depends on."""
        return self.underlying([*self.analysed, *(self.subset.names if self.subset else ())])

    def request(self, reading: Mapping[str, Any]) -> Request:
        """What to load from the table. `reading` holds the keys of `settings.Reading`."""
        names = dict.fromkeys([*self.used, *self.underlying([*self.categorical, *self.numeric])])
        stored = [name for name in names if name not in self.derive]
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

    def describe(self) -> dict[str, Any]:
        """The settings as plain values, under the names that users give them."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            value = value.source if isinstance(value, Formula) else value
            return value.text if isinstance(value, Source) else value

        own = {
            f.name: plain(getattr(self, f.name))
            for f in fields(self)
            if f.name not in ("procedure", "asked")
        }
        for key in ("treated", "reference", "outcome_event"):
            own[key] = None if own[key] is None else str(own[key])
        # Unset must be None, which is how a calibration stored without the key reads.
        unset = {"numeric": self.numeric or None, "contrasts": own["reference"] and self.contrasts}
        return own | unset | self.procedure.describe()
