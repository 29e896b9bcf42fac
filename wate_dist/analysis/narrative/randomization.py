"""How the treatment was randomized, for a trial alone or one that is carried to a target."""

from collections.abc import Iterator

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, listing
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats.methods import METHODS

ADJUSTMENT = Reference(
    "Ye T, Shao J, Yi Y, Zhao Q",
    "Toward better practice of covariate adjustment in analyzing randomized clinical trials",
    "J Am Stat Assoc. 2023;118(544):2370-2382",
)
read = parse.optional(parse.one_of("simple", "blocks"))


def sentences(layout: Layout) -> Iterator[Sentence]:
    if not layout.spec.needs.blocked:
        yield Sentence("The treatment was assigned by simple randomization.")
        return
    strata = series([layout.labels.name(name) for name in layout.spec.strata])
    within = f" within strata of {strata}" if strata else ""
    yield Sentence(
        f"The treatment was randomized in permuted blocks{within}, and the sandwich and jackknife "
        "standard errors allowed for that, with a correction for small strata.",
        (ADJUSTMENT,),
    )


def about_bootstraps(spec: Spec) -> Iterator[Diagnostic]:
    drawn = [method for method in spec.procedure.methods if METHODS[method].kind != "closed"]
    if drawn and spec.needs.blocked:
        yield Diagnostic(
            "bootstrap_ignores_blocks",
            f"{listing(drawn)} does not allow for the blocks, so its intervals can be too wide. "
            "Report jack or sand.",
        )
