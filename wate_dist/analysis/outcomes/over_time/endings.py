"""How each person's follow-up ends: by an event, by a loss, or with the study."""

from typing import NamedTuple

import numpy as np

from wate_dist.analysis.outcomes.over_time.periods import Periods, up_to_the_first
from wate_dist.analysis.outcomes.time_to_event.events import Endings, EventColumn
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Bools
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.tables.columns import usable
from wate_dist.tables.expressions.nodes import as_typed


class Followed(NamedTuple):
    periods: Periods  # up to each person's event or loss
    endings: Endings  # whose kinds are by row
    lost: Bools


def followed(periods: Periods, survival: Survival, diagnostics: list[Diagnostic]) -> Followed:
    name, table = survival.event, periods.table
    known, kinds = usable(table.columns[name]), np.full(len(periods.steps), float(CENSORED))
    with_outcome = table.keep(known, "without an outcome")
    endings = EventColumn(with_outcome, with_outcome, survival).endings(0, diagnostics)
    kinds[known] = endings.kinds
    ended = kinds != CENSORED
    periods.refuse(
        periods.earlier(ended) & known & ~ended,
        f"{name!r} shows no event after it has shown one",
        "Only first events are analysed, so drop the later rows. If this value marks the event, "
        "name the other as censored.",
    )
    kept = up_to_the_first(periods, ended, "event", diagnostics)
    periods, kinds, known = periods.only(kept), kinds[kept], known[kept]
    kept = up_to_the_first(periods, lost := periods.lost(), "loss", diagnostics)
    periods, kinds, known, lost = periods.only(kept), kinds[kept], known[kept], lost[kept]
    if not periods.columns.delay:
        periods.refuse(
            lost & (kinds != CENSORED),
            "A person is lost and has an event",
            "A lost row's outcome is taken as unknown. If it is known, set lost_timing='after'.",
        )
    periods.refuse(
        ~known & ~(lost & (not periods.columns.delay)),
        f"{name!r} is blank",
        f"If a blank means no event, derive ifelse(is.na({as_typed(name)}), 0, {as_typed(name)}). "
        "If the person was lost, mark that row with lost.",
    )
    return Followed(periods, endings._replace(kinds=kinds), lost & (kinds == CENSORED))
