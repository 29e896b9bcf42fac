"""The whole narrative of an analysis: who was analysed, each choice's own description, and where
each kind of interval, test and E-value comes from.
"""

import math
from collections.abc import Iterator, Mapping

from wate_dist.analysis.data.selection import reasons_of
from wate_dist.analysis.frames import Frames
from wate_dist.analysis.narrative.expressions import InWords
from wate_dist.analysis.narrative.terms import population_of
from wate_dist.analysis.record import Analysis, Estimated
from wate_dist.references import Reference
from wate_dist.results.counts import published, rounding
from wate_dist.results.description import Narrative, Sentence
from wate_dist.results.labels import quoted, series
from wate_dist.stats.inference import CLOSED_FORMS
from wate_dist.stats.methods import DRAWN, METHODS, spread_of
from wate_dist.stats.models.imputation import CYCLES, DONORS
from wate_dist.stats.quantiles import MOST_BETWEEN, POINTS
from wate_dist.stats.status import Status
from wate_dist.version import VERSION

VARIANCE = Reference(
    "Li H, Liu Y, Zhou Y, Liu J, Fu D, Matsouaka RA",
    "Variance estimation for weighted average treatment effects",
    "arXiv:2508.08167. 2025",
)
JACKKNIFE = Reference(
    "Efron B", "The Jackknife, the Bootstrap and Other Resampling Plans", "SIAM; 1982"
)
SKEWNESS = Reference(
    "Hall P",
    "On the removal of skewness by transformation",
    "J R Stat Soc Series B. 1992;54:221-228",
)
E_VALUES = Reference(
    "VanderWeele TJ, Ding P",
    "Sensitivity analysis in observational research: introducing the E-value",
    "Ann Intern Med. 2017;167(4):268-274",
)
_SPREADS = {"sd": "the standard deviation", "iqr": "the interquartile range, divided by 1.349,"}
_REFERENCES = {"jack": (JACKKNIFE,), "jack_skew": (JACKKNIFE, SKEWNESS)}
_PREFERRED = ("replicates", "jack_skew", "jack", "boot1", "sand", "sand_known")
CHAINED_EQUATIONS = Reference(
    "van Buuren S, Groothuis-Oudshoorn K",
    "mice: Multivariate imputation by chained equations in R",
    "J Stat Softw. 2011;45(3):1-67",
)
POOLING = Reference(
    "Barnard J, Rubin DB",
    "Small-sample degrees of freedom with multiple imputation",
    "Biometrika. 1999;86(4):948-955",
)
_ONLY_FOR_BALANCE = Sentence(
    "The weights served only to show balance, and no outcome was weighted."
)
_BALANCE = Sentence(
    "Balance was assessed by standardized differences, each divided by the pooled standard "
    "deviation before weighting."
)
_CORRELATIONS = Sentence(
    "Balance was assessed by the covariates' weighted correlations with the dose, and by "
    "standardized differences between those who were nearest to each of the doses."
)


def variance_names(analysis: Analysis) -> dict[str, str]:
    names = {k: own.description for k, own in METHODS.items()} | analysis.weights.variance_names
    if analysis.in_parts:
        names |= {k: f"{names[k]} with Poisson counts" for k in ("boot1", "boot2")}
    return names


def _sources(analysis: Analysis, method: str) -> tuple[Reference, ...]:
    """The paper on these variances treats the augmented mean of independent patients."""
    spec = analysis.spec
    is_beyond = analysis.n_clusters or analysis.arms.several or spec.truncate
    has_others = spec.columns_by_role.keys() - {"treatment", "outcome", "id", "by"}
    is_plain = spec.estimator == "augmented" and bool(analysis.weights.terms)
    is_plain &= not (is_beyond or has_others or spec.needs.design.has_target)
    return _REFERENCES.get(method, (VARIANCE,) if is_plain and method != "sand_known" else ())


def leading_method(analysis: Analysis, estimated: Estimated) -> str:
    """Of the methods that gave the most standard errors, the one that has covered best."""
    given = (estimated.status == Status.OK).sum(axis=(0, 1, 2))
    counts = dict(zip(analysis.spec.procedure.methods, given, strict=False))
    best = [method for method, count in counts.items() if count == max(counts.values())]
    return next(method for method in (*_PREFERRED, *best) if method in best)


def means_source(analysis: Analysis) -> str:
    """The arms' own intervals always come from a closed form."""
    asked = analysis.spec.procedure.methods
    return next((name for name in _PREFERRED if name in CLOSED_FORMS and name in asked), "sand")


def _method(analysis: Analysis, estimated: Estimated, method: str) -> str:
    name, procedure = variance_names(analysis)[method], analysis.spec.procedure
    if method not in DRAWN:
        return name
    used, count = Frames(analysis, estimated).fewest_resamples()[method], procedure.resamples
    resamples = f"{count:,} resamples"
    if used < count:
        resamples = f"the {used:,} or more of {resamples} that could be estimated"
    return f"{name} ({_SPREADS[spread_of(method, procedure.spread)]} of {resamples})"


def _intervals(analysis: Analysis, estimated: Estimated, method: str) -> Sentence:
    kind = "Wald intervals"
    if analysis.imputations:
        kind = "t intervals with Barnard and Rubin's degrees of freedom"
    elif math.isfinite(analysis.design_df):
        kind = "t intervals with the design's degrees of freedom"
    if method == "jack_skew":
        kind = (
            "t intervals after Hall's transformation, with the skewness and degrees of freedom "
            "estimated from the jackknife"
        )
    if any(measure.logarithmic for measure in estimated.measures):
        kind += ", formed on the logarithmic scale for ratios"
    level = f"{100 * analysis.spec.level:g}%"
    return Sentence(f"Confidence intervals were {level} {kind}, and P values were two-sided.")


def about_errors(analysis: Analysis, estimated: Estimated) -> Iterator[Sentence]:
    spec, names = analysis.spec, variance_names(analysis)
    worked = (estimated.status == Status.OK).any(axis=(0, 1, 2))
    if not (methods := [m for m, ok in zip(spec.procedure.methods, worked, strict=False) if ok]):
        yield Sentence("No standard error could be computed.")
        return
    leading = leading_method(analysis, estimated)
    allows = (
        leading in ("sand", "jack", "jack_skew", "boot1", "replicates")
        and analysis.weights.is_estimated
    )
    yield Sentence(
        f"Standard errors of the effects came from {_method(analysis, estimated, leading)}"
        f"{', which allowed for the estimation of the weights' if allows else ''}.",
        () if leading in analysis.weights.variance_names else _sources(analysis, leading),
    )
    if others := [method for method in methods if method != leading]:
        listed = series([_method(analysis, estimated, method) for method in others])
        sources = (each for method in others for each in _sources(analysis, method))
        yield Sentence(f"For comparison, we also computed them by {listed}.", tuple(sources))
    if (source := means_source(analysis)) != leading and any(m.bounds for m in estimated.measures):
        yield Sentence(f"The intervals of each group's own estimate came from {names[source]}.")
    yield from analysis.design.errors
    yield _intervals(analysis, estimated, leading)
    if analysis.arms.several:
        kind = "Hotelling's F test" if analysis.few_units else "A Wald test"
        yield Sentence(
            f"{kind}, with the covariance from {names[spec.procedure.closed_form]}, compared all "
            "groups at once. No adjustment was made for multiple comparisons."
        )


def about_e_values(estimated: Estimated) -> Sentence:
    bases = list(dict.fromkeys(measure.e_value_basis for measure in estimated.measures))
    return Sentence(f"E-values were computed from {series(bases)}.", (E_VALUES,))


def exclusions(analysis: Analysis) -> dict[str, str]:
    """By the keys of `excluded`, the words that follow a count."""
    imputing = analysis.spec.missing == "impute"
    missing = "with a missing value"
    of_subset = {}
    for name in analysis.spec.subset:
        undecided, failing = reasons_of(name)
        criterion = f"the criterion {quoted(name)}"
        of_subset[undecided] = (
            f"for whom {criterion} could not be assessed"
            if name
            else "whose eligibility was unknown"
        )
        of_subset[failing] = f"who did not meet {criterion}" if name else "who were not eligible"
    return {
        **of_subset,
        "of zero treatment weight": "with a weight of zero",
        "incomplete": f"{missing} in a variable that was not imputed" if imputing else missing,
        "in other subgroups": "in other subgroups",
        "of zero weight": "with a sampling weight of zero",
        "in subgroups with no estimate": "in subgroups with no estimate",
        **(analysis.estimated.description.exclusions if analysis.estimated else {}),
        **analysis.weights.exclusions,
    }


def _groups(analysis: Analysis) -> Iterator[Sentence]:
    arms, labels = analysis.arms, analysis.labels
    sizes = analysis.summary.sizes
    if arms.doses:
        first, *rest = (arms.labels[arm] for arm in arms.shown)
        yield Sentence(
            f"The treatment, {labels.name(labels.treatment)}, was continuous, and we compared its "
            f"{'values' if len(rest) > 1 else 'value'} {series(rest)} with {first}."
        )
        return

    def group(arm: int) -> str:
        value, name = arms.labels[arm], labels.group(arms.labels[arm])
        # "The treated group" alone would not say what it was treated with.
        is_vague = name in ("the treated group", "the control group")
        size = labels.size(sizes[arm])
        return f"{name} ({f'{labels.arm(value)}; ' if is_vague else ''}{size})"

    others, reference = [group(arm) for arm in arms.shown[1:]], group(arms.shown[0])
    if analysis.spec.contrasts == "pairs" and arms.several:
        compared = f"{series([reference, *others])}, in all pairs"
    else:
        compared = f"{series(others)}{' each' if arms.several else ''} with {reference}"
    yield Sentence(f"We compared {compared}.")


def about_participants(analysis: Analysis, derived: tuple[str, ...]) -> Iterator[Sentence]:
    spec, labels, words = analysis.spec, analysis.labels, InWords(analysis.labels)
    if "" in spec.subset:
        yield Sentence(f"We included the {labels.unit} who met the criteria in the appendix.")
    elif spec.subset:
        which = "these criteria" if len(spec.subset) > 1 else "this criterion"
        names = series([quoted(name) for name in spec.subset])
        yield Sentence(f"We included the {labels.unit} who met {which}: {names}.")
    if excluded := analysis.excluded:
        reasons = exclusions(analysis)
        counts = (*analysis.summary.sizes, *excluded.values())
        total = sum(published(count, spec.smallest_cell) for count in counts)
        parts = series(
            [f"{labels.number(count)} {reasons[why]}" for why, count in excluded.items()]
        )
        yield Sentence(f"Of {labels.count(total)}, we left out {parts}.")
    yield from _groups(analysis)
    if spec.id and analysis.n_patients:
        yield Sentence(
            f"These {labels.unit} came from {labels.number(analysis.n_patients)} {spec.unit}, who "
            "were "
            f"identified by {labels.name(spec.id)}."
        )
    coded = (*spec.needs.outcome.coded, *spec.needs.outcome.durations)
    for name in (each for each in derived if each not in coded):  # coding is not method
        yield Sentence(f"We defined {labels.name(name)} as {words.value(spec.derive[name].tree)}.")
    if spec.repeated_by:
        count = labels.name(spec.repeated_by)
        yield Sentence(f"Each row of the data stood for the number of {labels.unit} in {count}.")
    if spec.is_rate_table:
        yield Sentence(
            "Each row of the data held the total events and person-time of one pattern of "
            "covariates, and was weighted by its person-time. Those rows were the units of the "
            "standard errors."
        )
    elif spec.sample_weights:
        yield Sentence(
            f"Sampling weights, given by {labels.name(spec.sample_weights)}, entered every model "
            "and multiplied all other weights."
        )


def about_imputation(analysis: Analysis) -> Iterator[Sentence]:
    spec, labels, count = analysis.spec, analysis.labels, analysis.imputations
    if not count:
        lacking = analysis.estimated and analysis.estimated.description.missing_outcomes
        if spec.missing == "error" and not lacking:
            yield Sentence("No value that the analysis needed was missing.")
        return
    if spec.imputation_column:
        yield Sentence(f"The data held {count} imputed data sets, which were made beforehand.")
    else:
        missing = series(
            [f"{labels.name(name)} ({labels.count(n)})" for name, n in analysis.imputed.items()]
        )
        design, left_out = analysis.imputed_from
        named = (name for name in (*spec.auxiliary, *design) if name not in left_out)
        predictors = ["the other covariates", *map(labels.name, named)]
        predictors += ["the sampling weights"] if spec.sample_weights else []
        predictors += [analysis.estimated.description.in_imputation] if analysis.estimated else []
        yield Sentence(
            f"Missing values of {missing} were assumed missing at random, and were imputed {count} "
            f"times within each {'range of doses' if analysis.arms.doses else 'treatment group'} "
            f"by chained equations, with predictive mean matching ({DONORS} donors, {CYCLES} "
            "cycles).",
            (CHAINED_EQUATIONS,),
        )
        yield Sentence(f"The imputation models used {series(predictors)}.")
        if left_out:
            names = series([labels.name(name) for name in left_out])
            yield Sentence(f"They left out {names}, which had too many categories.")
    if analysis.estimated:
        yield Sentence(
            "The whole analysis was done in each imputed data set, and the results were pooled by "
            "Rubin's rules.",
            (POOLING,),
        )


def _aim(analysis: Analysis, populations: dict[str, str]) -> Sentence:
    targets = series([f"in {population} ({name})" for name, population in populations.items()])
    if analysis.estimated:
        return Sentence(f"We estimated the average treatment effect {targets}.")
    return Sentence(f"Without using any outcome, we made weights for the effect {targets}.")


def _about_subgroups(analysis: Analysis, levels: Mapping[str, bool]) -> Iterator[Sentence]:
    by = quoted(analysis.labels.heading(str(analysis.spec.by)))
    steps = ["imputation"] if analysis.imputations and analysis.spec.imputations else []
    steps += ["trimming"] if analysis.weights.exclusions else []
    with_steps = f", with its {series(steps)}," if steps else ""
    yield Sentence(
        f"The whole analysis{with_steps} was then repeated within each of {len(levels)} subgroups, "
        f"defined by {by}."
    )
    if (estimable := sum(levels.values())) < len(levels):
        yield Sentence(f"It gave no result in {len(levels) - estimable} of them.")
    if analysis.estimated and estimable > 1:
        source = variance_names(analysis)[analysis.spec.procedure.closed_form]
        several = estimable > 2 or analysis.arms.several
        test = "Hotelling's F test" if analysis.few_units and several else "a Wald test"
        yield Sentence(
            f"The P value for interaction came from {test} of equal effects in the subgroups, with "
            f"the covariance from {source}."
        )


def _printed(analysis: Analysis) -> Iterator[str]:
    spec, estimated = analysis.spec, analysis.estimated
    yield from analysis.weights.printed
    if spec.frequency_weights:
        yield f"Each row counts for its {spec.frequency_weights}."
    if spec.sample_weights and not spec.is_rate_table:
        yield f"Sampling weights come from {spec.sample_weights}."
    if estimated:
        yield from analysis.design.printed


def _table_one_notes(analysis: Analysis) -> Iterator[str]:
    if analysis.spec.sample_weights:
        weights = (
            "person-time as weights" if analysis.spec.is_rate_table else "the sampling weights"
        )
        yield f"Counts are unweighted, and all other figures use {weights}."
    for reason, words in analysis.weights.exclusions.items():
        if count := analysis.excluded.get(reason):
            yield f"The table leaves out {analysis.labels.count(count)} {words}."
    if analysis.arms.doses:
        yield "Each column has those whose dose is nearest to its own."
    if analysis.imputations:
        yield f"Figures are averages over {analysis.imputations} imputed data sets."
    if analysis.in_parts and analysis.summary.sizes.sum() > POINTS:
        yield (
            f"For a covariate with over {POINTS:,} values, each median and quartile may be too "
            f"high by the values of up to {MOST_BETWEEN:.2%} of all rows."
        )


def narrate(analysis: Analysis, subgroups: Mapping[str, bool] | None = None) -> Narrative:
    """`subgroups` says which have a result. With it, `analysis` is that of all patients."""
    spec, estimated, arms = analysis.spec, analysis.estimated, analysis.arms
    derived = tuple(name for name in spec.derive if name in spec.used)
    populations = {
        tilt.name: population_of(tilt, analysis.labels, arms.labels)
        for tilt in spec.procedure.estimands
    } | analysis.weights.populations
    data = [*about_participants(analysis, derived), *about_imputation(analysis)]
    models = [_aim(analysis, populations), *analysis.design.sentences, *analysis.weights.sentences]
    is_weighted = spec.needs.design.needs_weights
    models += [_CORRELATIONS if arms.doses else _BALANCE] if is_weighted else []
    models += [_ONLY_FOR_BALANCE] if is_weighted and spec.standardized else []
    errors = list(_about_subgroups(analysis, subgroups)) if subgroups else []
    if estimated:
        models += estimated.description.sentences
        errors[:0] = about_errors(analysis, estimated)
        errors += [about_e_values(estimated)] if is_weighted else []
    if limit := spec.smallest_cell:
        errors.append(
            Sentence(
                f"To protect confidentiality, counts under {limit} are not shown, nor are "
                "estimates that rest on them, and all other counts are rounded to the nearest "
                f"{rounding(limit)} before they are added up."
            )
        )
    errors.append(Sentence(f"All analyses used the Python package wate_dist, version {VERSION}."))
    names_focal = arms.by_label and spec.treated is not None and "ATT" in spec.estimands
    return Narrative(
        paragraphs=[data, models, errors],
        weights=analysis.weights,
        is_weighted=is_weighted,
        outcome=estimated.description if estimated else None,
        printed=list(_printed(analysis)),
        populations=populations,
        exclusions=exclusions(analysis),
        criteria={reasons_of(name)[1]: name for name in spec.subset if name},
        adjustments=dict.fromkeys(populations, "standardization")
        if spec.standardized
        else analysis.weights.names,
        better=spec.better or (estimated.description.better if estimated else None),
        variance_names=variance_names(analysis),
        effects_source=leading_method(analysis, estimated) if estimated else "",
        means_source=means_source(analysis),
        test_source=spec.procedure.closed_form if estimated else "",
        table_one_notes=list(_table_one_notes(analysis)),
        derived=derived,
        by_label=arms.by_label,
        focal_arm=arms.labels[arms.treated or 0] if names_focal else None,
    )
