"""A survey whose design is given only by replicate weights."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, SharedUnits, Units
from wate_dist.analysis.data.table import Enrolment, Table
from wate_dist.analysis.designs.base import Design
from wate_dist.analysis.given import Given
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.results.description import DesignDescription, Sentence
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.methods import WILD
from wate_dist.stats.variance.sampling import Replicated, Sampling

_RANGE = re.compile(r"(.*?)(\d+)\s*[-:]\s*\1(\d+)")
_MOST = 2000


def _names(key: str, given: object) -> tuple[str, ...]:
    """REPWT1-REPWT80 stands for all those columns, as in SAS and Stata."""
    names = parse.columns(key, given)
    if len(names) == 1 and (found := _RANGE.fullmatch(names[0])):
        stem, first, last = found.groups()
        numbers = range(int(first), int(last) + 1)[: _MOST + 1]
        names = tuple(f"{stem}{number:0{len(first)}}" for number in numbers)
    if not 2 <= len(names) <= _MOST:
        raise InputError(
            f"{key} must name 2 to {_MOST:,} columns, as a list or as a range such as "
            "'REPWT1-REPWT80'."
        )
    return names


def _scales(given: Given, count: int) -> Floats:
    if not given.is_set("replicate_scale"):
        raise InputError(
            "replicate_weights needs replicate_scale, which the survey's documentation gives. For "
            f"these {count} replicates it is {(count - 1) / count:.6g} for the jackknife JK1, 1 "
            f"for JK2, {1 / count:.6g} for balanced repeated replication or a bootstrap, and "
            f"{4 / count:.6g} for successive differences or for Fay's method with a factor of 0.5."
        )
    scales = [
        0.0 if own == 0 else checks.number("replicate_scale", own, above=0)
        for own in checks.as_list(given.peek("replicate_scale"))
    ]
    if len(scales) not in (1, count) or not any(scales):
        raise InputError(
            f"replicate_scale must be a positive number, or one for each of the {count} replicates."
        )
    given.record("replicate_scale", scales if len(scales) > 1 else scales[0])
    return np.broadcast_to(scales, count)


def _sampling(factors: Floats, scales: Floats, members: Ints) -> Sampling:
    if (survey := Replicated(factors[:, members], scales)).df < 1:
        raise InputError(
            "The replicate weights do not vary among the analysed rows, so there are no degrees of "
            "freedom. Check those columns, or analyse more patients."
        )
    return survey


class Replicates(Design):
    title, chosen_by = "replicate weights", ("replicate_weights",)

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self._names = given.read("replicate_weights", _names)
        self._scales = _scales(given, len(self._names))
        self.roles |= {f"replicate {i}": name for i, name in enumerate(self._names, 1)}
        reason = "it needs the sampling units, which replicate weights conceal"
        self.refusals = dict.fromkeys(["boot1", "boot2", "jack_skew", *WILD], reason)
        self.traits = self.traits._replace(replicated=True)

    def check(self, spec: Spec) -> None:
        if not spec.sample_weights:
            raise InputError(
                "replicate_weights needs the full sample's weights, as sample_weights."
            )
        if spec.sample_weights in self._names:
            raise InputError(
                f"{spec.sample_weights!r} is given both as sample_weights and as a replicate. "
                "Leave it out of replicate_weights."
            )

    def _weights(self, table: Table, spec: Spec) -> tuple[Floats, Floats]:
        """The full sample's, and the replicates'."""
        full = table.numbers(str(spec.sample_weights), "weight")
        return full, np.array([table.numbers(name, "replicate weight") for name in self._names])

    def _about_weights(self, whole: Table, spec: Spec) -> Iterator[Diagnostic]:
        full, replicates = map(np.nan_to_num, self._weights(whole, spec))
        if not 0.5 < (ratio := replicates.sum(axis=1).mean() / full.sum()) < 2:
            raise InputError(
                f"The replicate weights add up to {ratio:.3g} times the total of "
                f"{spec.sample_weights!r}, and should be on its scale. If they are factors, derive "
                "their products with it."
            )
        varies, typical = full.std() > 0.1 * full.mean(), replicates.mean(axis=0)
        if varies and np.polyfit(full, typical, 1)[0] < 0.3:
            raise InputError(
                f"The replicate weights do not rise with {spec.sample_weights!r}, so they seem to "
                "be factors, or to belong to another weight. If they are factors, derive their "
                "products with it."
            )
        if count := ((replicates < 0) | ((replicates > 0) & (full == 0))).any(axis=0).sum():
            yield Diagnostic(
                "replicate_weights_changed",
                f"In {counted(count, 'row')}, a replicate weight is negative, or is positive where "
                "the full weight is 0. Those were taken as 0, so the standard errors can differ a "
                "little from the survey's own formula.",
            )

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment:
        diagnostics += self._about_weights(whole, spec)
        full, replicates = self._weights(table, spec)
        factors, name = replicates.clip(0) / full, spec.id if table.repeats_patients else None
        units = table.combinations([name]) if name else np.arange(len(full))
        of_units = factors[:, np.unique(units, return_index=True)[1]] if name else factors
        if name and not np.allclose(of_units[:, units], factors, rtol=1e-3):
            raise InputError(
                f"The replicates treat the rows of one patient in {name!r} differently, so they do "
                "not allow for the repeats. Give all of a patient's rows the same weights."
            )
        sampling = functools.partial(_sampling, of_units, self._scales)
        return Enrolment(units, of_units.shape[1], name, sampling=sampling)

    def units(self, table: Table, spec: Spec, arms: Arms) -> Units:
        """Subgroups share the replicates, as they would share sampling units."""
        count = len(self._names)
        shared = SharedUnits(np.arange(count), count) if spec.by else None
        return replace(super().units(table, spec, arms), shared=shared)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        count, df = len(self._names), f"{layout.sample.sampling.df:,.0f} degrees of freedom"
        scale = "their own factors" if np.ptp(self._scales) else f"{self._scales[0]:.6g}"
        errors = [
            Sentence(
                f"The survey's design was given by {count:,} replicate weights, with {df}. Squared "
                f"deviations from the full sample's estimate were multiplied by {scale}, and added."
            ),
            Sentence("For the sandwich and the jackknife, those deviations were linearized."),
        ]
        printed = [f"Standard errors come from {count:,} replicate weights, with {df}."]
        return DesignDescription(sentences=[], errors=errors, printed=printed)
