"""How the treatment was randomized, for a trial alone or one that is carried to a target."""

from collections.abc import Iterator

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.layout import Layout
from wate_dist.errors import Diagnostic, listing
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats.methods import METHODS
from wate_dist.stats.variance.sampling import Blocked, WithTarget

ADJUSTMENT = Reference(
    "Ye T, Shao J, Yi Y, Zhao Q",
    "Toward better practice of covariate adjustment in analyzing randomized clinical trials",
    "J Am Stat Assoc. 2023;118(544):2370-2382",
)
_CLOSED = {"sand": "sandwich", "jack": "jackknife", "jack_skew": "jackknife"}
_MANY = 0.25
read = parse.optional(parse.one_of("simple", "blocks"))


def sentences(layout: Layout) -> Iterator[Sentence]:
    if not layout.spec.needs.blocked:
        yield Sentence("The treatment was assigned by simple randomization.")
        return
    strata = series([layout.labels.name(name) for name in layout.spec.strata])
    within = f" within strata of {strata}" if strata else ""
    design, small = f"The treatment was randomized in permuted blocks{within}", _unblocked(layout)
    asked = layout.spec.procedure.methods
    closed = list(dict.fromkeys(_CLOSED[method] for method in asked if method in _CLOSED))
    if not layout.spec.outcomes:
        yield Sentence(f"{design}.")
    elif not closed:
        yield Sentence(f"{design}, which the bootstrap did not allow for.")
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


def _unblocked(layout: Layout) -> float:
    """The share of the analysed units whose strata are too small for their blocks to count."""
    sampling = layout.sample.sampling
    sampling = sampling.study if isinstance(sampling, WithTarget) else sampling
    return (
        float(sampling.too_small[sampling.members].mean()) if isinstance(sampling, Blocked) else 0
    )


def about_errors(layout: Layout) -> Iterator[Diagnostic]:
    spec = layout.spec
    if spec.outcomes and (share := _unblocked(layout)) > _MANY:
        yield Diagnostic(
            "small_strata",
            f"The strata of {share:.0%} of the trial have under two in some arm, and were taken as "
            "simply randomized, so the intervals can be much too wide. For pairs or other small "
            "sets, set randomization='simple', leave strata out, and name the column of the sets "
            "as cluster.",
        )
    drawn = [method for method in spec.procedure.methods if METHODS[method].kind != "closed"]
    if drawn and spec.needs.blocked:
        yield Diagnostic(
            "bootstrap_ignores_blocks",
            f"{listing(drawn)} does not allow for the blocks, so its intervals can be too wide. "
            "Report jack or sand.",
        )
