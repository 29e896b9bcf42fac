"""The sections of a per-protocol analysis: its target trial, periods and other analyses."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from wate_dist.errors import printable
from wate_dist.reporting import style
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.plots import painted
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.render.table import INDENT, ReportTable
from wate_dist.results.data import ResultData
from wate_dist.results.labels import capitalized
from wate_dist.results.records import OverTime

_MOST_PERIODS = 12  # in the table as it is shown; its CSV file has all
_HEADS = {
    "arm": "Group",
    "weight_p99": "99th percentile",
    "least_adherence": "Least chance of adhering",
    "least_retention": "Least chance of no loss",
}


def as_text(periods: pd.DataFrame) -> pd.DataFrame:
    shown = periods[periods["period"] % -(-(periods["period"].max() + 1) // _MOST_PERIODS) == 0]
    digits = {
        key: "{:,.0f}" if key == "effective_size" else "{:,.2f}"
        for key in shown.select_dtypes(float)
    }
    text = shown.assign(
        **{key: shown[key].map(form.format) for key, form in digits.items()}
    ).astype(str)
    return text.set_axis(
        [_HEADS.get(key, capitalized(key.replace("_", " "))) for key in text], axis=1
    )


def target_trial(record: OverTime) -> ReportTable:
    rows = [[part, printable(text)] for part, text in record.protocol.items()]
    text = pd.DataFrame(rows, columns=["Component", "As it was emulated"])
    return ReportTable("target_trial", "The target trial.", text, text, 2)


def analyses(record: OverTime, result: ResultData) -> ReportTable:
    table, estimand, lines = record.analyses.get(), result.estimand(None), []
    method = table["method"].iloc[0]
    for name, own in table.groupby("analysis", sort=False):
        lines.append([capitalized(str(name)), "", ""])
        for measure in result.measures:
            for each in effects.contrasts(result, estimand, measure, method, own):
                unit = effects.unit_of_effect(measure)
                lines.append(
                    [
                        INDENT + measure.heading + (f", {unit}" if unit else ""),
                        each.cell,
                        each.p_value,
                    ]
                )
    text = pd.DataFrame(
        lines, columns=["Analysis", f"Effect ({effects.confidence(result)})", "P value"]
    )
    note = (
        "The analysis with baseline weights only shows what the later weights change. It is "
        "biased if those are needed."
    )
    return ReportTable(
        "analyses",
        f"The per-protocol effect, beside other analyses ({estimand}).",
        table,
        text,
        1,
        note,
        True,
    )


def _by_period(name: str, caption: str, label: str, lines: dict[str, pd.Series]) -> ReportFigure:
    def paint(ax: Axes) -> None:
        for place, (words, values) in enumerate(lines.items()):
            ax.plot(
                values,
                label=style.shorten(words, 50),
                color=style.arm_colour(place // 2),
                linestyle="-" if place % 2 else "--",
            )
        ax.set(xlabel="Period of follow-up", ylabel=label, ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(frameon=False)

    return painted(name, caption, (style.WIDTH, 3.4), paint)


def sections(record: OverTime, result: ResultData) -> list[Section]:
    periods = record.periods[record.periods["estimand"] == result.estimand(None)].drop(
        columns="estimand"
    )
    periods = periods.assign(arm=periods["arm"].map(result.labels.arm))
    sizes, gaps = dict[str, pd.Series](), dict[str, pd.Series]()
    for arm, own in periods.set_index("period").groupby("arm", sort=False):
        sizes |= {
            f"{arm}: at risk": own["at_risk"],
            f"{arm}: effective size": own["effective_size"],
        }
    for arm, own in record.balance.get().groupby("arm", sort=False):
        largest, group = (
            own[["unweighted", "weighted"]].abs().groupby(own["period"]).max(),
            result.labels.arm(str(arm)),
        )
        gaps |= {
            f"{group}: before weighting": largest["unweighted"],
            f"{group}: after": largest["weighted"],
        }
    figures = [
        _by_period(
            "period_sizes",
            "Those at risk in each period, and their effective number.",
            "Number",
            sizes,
        )
    ]
    if gaps:
        caption = (
            "In each period, the largest standardized difference between those who adhered and "
            "all who could have."
        )
        figures.append(
            _by_period("period_balance", caption, "Largest standardized difference", gaps)
        )
    text = as_text(
        periods[["period", *periods.columns.drop("period")]].sort_values("period", kind="stable")
    )
    table = ReportTable(
        "periods",
        "Each group in each period of follow-up, with its weights.",
        record.periods,
        text,
        2,
    )
    return [
        Section(
            "The target trial",
            tables=[target_trial(record), analyses(record, result)],
            for_paper=True,
        ),
        Section("Weights over time", [], figures, [table]),
    ]
