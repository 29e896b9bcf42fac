"""A randomized trial: simple, or with permuted blocks within any strata."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.designs.base import Design, Extension, Rerun
from wate_dist.analysis.designs.strata import InStrata, numbered
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.given import Given, Traits
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.pooling import rubins_estimates
from wate_dist.analysis.record import Analysis, Estimated, Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.references import Reference
from wate_dist.results.description import DesignDescription, Sentence
from wate_dist.results.labels import series
from wate_dist.results.records import Unadjusted
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.methods import DRAWN
from wate_dist.stats.variance.sampling import Blocked, Sampling, WithTarget
from wate_dist.tables.columns import usable

ADJUSTMENT = Reference(
    "Ye T, Shao J, Yi Y, Zhao Q",
    "Toward better practice of covariate adjustment in analyzing randomized clinical trials",
    "J Am Stat Assoc. 2023;118(544):2370-2382",
)
_CLOSED = {
    "sand": "sandwich",
    "sand_known": "sandwich",
    "jack": "jackknife",
    "jack_skew": "jackknife",
}
_MANY = 0.25
# A stratum's counts vary as those of a simple randomization of so many patients would: its last,
# unfinished block, and a share that the file may have lost.
_UNFINISHED, _LOST = 6, 0.1


def _fit_blocks(tables: Iterable[Floats]) -> bool:
    """Whether each table of counts, by stratum and arm, could have one allocation ratio."""
    statistic, df = 0.0, 0
    for table in (table for table in tables if table.any()):
        counts = table[table.any(axis=1)][:, table.any(axis=0)]
        sizes, shares = counts.sum(axis=1, keepdims=True), counts.sum(axis=0) / counts.sum()
        by_chance = np.minimum(sizes, _UNFINISHED + _LOST * sizes)
        statistic += ((counts - sizes * shares) ** 2 / (by_chance * shares)).sum()
        df += (len(counts) - 1) * (len(shares) - 1)
    return not df or chdtrc(df, statistic) >= 0.01


class _Allocation:
    """Whether the arms' numbers in the strata are what permuted blocks can give."""

    def __init__(self, sources: Ints, strata: Ints, arms: Ints) -> None:
        """Each is by randomized unit."""
        self._counts = np.zeros((sources.max() + 1, strata.max() + 1, arms.max() + 1))
        np.add.at(self._counts, (sources, strata, arms), 1)

    def _has_one_ratio(self, arms: Ints) -> bool:
        """The blocks may have run across the sources, or within each at a ratio of its own."""
        counts = self._counts[..., arms]
        return _fit_blocks([counts.sum(axis=0)]) or _fit_blocks(counts)

    def arms_with(self, analysed: Ints) -> Ints:
        """The analysed arms, and the others that were in their blocks. Screen failures were not."""
        arms, counts = analysed, self._counts.sum(axis=0)
        full = counts[counts[:, analysed].min(axis=1) >= 2]
        for other in np.setdiff1d(np.arange(counts.shape[1]), analysed):
            is_everywhere = len(full) and np.mean(full[:, other] >= 2) > 0.8
            if is_everywhere and self._has_one_ratio(np.append(analysed, other)):
                arms = np.append(arms, other)
        return arms

    def about_ratio(self, arms: Ints, spec: Spec) -> Iterator[Diagnostic]:
        if not self._has_one_ratio(arms):
            yield Diagnostic(
                "unequal_allocation",
                f"The arms' shares differ between the strata of {listing(spec.strata)} more than "
                "blocks with one allocation ratio allow. If the ratio did differ, the effect is "
                "confounded: leave randomization and strata out, and list those columns in "
                "covariates and in categorical.",
            )


def _blocks(layout: Layout) -> Blocked:
    sampling = layout.sample.sampling
    sampling = sampling.study if isinstance(sampling, WithTarget) else sampling
    assert isinstance(sampling, Blocked)
    return sampling


def _unblocked(layout: Layout) -> float:
    """The share of the analysed units whose strata are too small for their blocks to count."""
    if (sampling := _blocks(layout)).in_sets:
        return 0
    return float(sampling.too_small[sampling.members].mean())


def _sentences(layout: Layout) -> Iterator[Sentence]:
    strata = series([layout.labels.name(name) for name in layout.spec.strata])
    within = f" within strata of {strata}" if strata else ""
    design, small = f"The treatment was randomized in permuted blocks{within}", _unblocked(layout)
    asked = layout.spec.procedure.methods
    closed = list(dict.fromkeys(_CLOSED[method] for method in asked if method in _CLOSED))
    if not layout.spec.outcomes:
        yield Sentence(f"{design}.")
    elif not closed:
        yield Sentence(f"{design}, which the bootstrap did not allow for.")
    elif _blocks(layout).in_sets:
        yield Sentence(
            f"The treatment was randomized within pairs or small sets, given by {strata}, and the "
            f"{series(closed)} standard errors took those as the independent units."
        )
    elif small == 1:
        yield Sentence(f"{design}, which were too small for the standard errors to allow for that.")
    else:
        yield Sentence(
            f"{design}, and the {series(closed)} standard errors allowed for that, with a "
            "correction for small strata.",
            (ADJUSTMENT,),
        )
    if layout.spec.outcomes and 0 < small < 1:
        yield Sentence("Strata with under two in some group were taken as simply randomized.")


def _about_errors(layout: Layout) -> Iterator[Diagnostic]:
    spec = layout.spec
    if spec.outcomes and (share := _unblocked(layout)) > _MANY:
        yield Diagnostic(
            "small_strata",
            f"The strata of {share:.0%} of the trial have under two in some arm, and were taken as "
            "simply randomized, so the intervals can be much too wide. For pairs or other small "
            "sets, set randomization='simple', leave strata out, and name the column of the sets "
            "as cluster.",
        )
    drawn = [method for method in spec.procedure.methods if method in DRAWN]
    if drawn:
        yield Diagnostic(
            "bootstrap_ignores_blocks",
            f"{listing(drawn)} does not allow for the blocks, so its intervals can be too wide. "
            "Report jack or sand.",
        )


class Blocks(InStrata):
    title, traits = "permuted blocks", Traits(randomized=True, blocked=True)

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        # Each source may have its own ratio, since the weights to a target allow for that.
        self._sources = [str(given.peek("source"))] if given.is_set("source") else []

    def enrolled(
        self, whole: Table, spec: Spec, ids: Ints, analysed: Bools, diagnostics: list[Diagnostic]
    ) -> Bools:
        known = (ids >= 0) & usable(whole.columns[spec.treatment])
        units, first = numbered(ids, known)
        arms = whole.combinations([spec.treatment], known)
        of_units = arms[np.unique(units, return_index=True)[1]]
        if (of_units[units] != arms).any():
            raise InputError(
                f"With randomization='blocks', each cluster of {spec.cluster or spec.id!r} must "
                "have been randomized whole. If patients were randomized within them, list that "
                "column in strata instead."
            )
        sources, strata = (whole.combinations(own, first) for own in (self._sources, self.strata))
        allocation = _Allocation(sources, strata, of_units)
        randomized = allocation.arms_with(np.unique(arms[analysed[known]]))
        diagnostics += allocation.about_ratio(randomized, spec)
        kept = known.copy()
        kept[known] = np.isin(arms, randomized)
        return kept

    def sampling(self, whole: Table, spec: Spec, first: Ints) -> Callable[[Ints], Sampling]:
        strata, arms = (whole.combinations(own, first) for own in (self.strata, [spec.treatment]))
        return functools.partial(Blocked, strata, arms=arms)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        diagnostics += _about_errors(layout)
        return replace(super().describe(layout, diagnostics), sentences=list(_sentences(layout)))


@dataclass(frozen=True)
class _WithoutCovariates(Evidence):
    estimated: Estimated

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        return replace(self, estimated=rubins_estimates([own.estimated for own in parts], units))

    def record(self, analysis: Analysis) -> Unadjusted:
        return Unadjusted(Frames(analysis, self.estimated).effects())


class Trial(Extension):
    title = "randomization"

    def __init__(self, given: Given, study: Design) -> None:
        super().__init__(given, study)
        self.traits = study.traits._replace(randomized=True)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        simple = Sentence("The treatment was assigned by simple randomization.")
        return self.describe_after([] if self.traits.blocked else [simple], layout, diagnostics)

    def evidence(self, layout: Layout, effects: Effects, rerun: Rerun) -> tuple[Evidence, ...]:
        if not layout.spec.augmented:
            return ()
        crude = replace(layout, spec=replace(layout.spec, augmented=False, standardized=False))
        return (_WithoutCovariates(rerun(crude)),)
