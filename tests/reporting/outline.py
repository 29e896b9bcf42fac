"""A report as plain text, with each figure's words and layout in place of its picture."""

import itertools
from contextlib import contextmanager
from unittest import mock

from matplotlib import ticker
from matplotlib.text import Text

from wate_dist.reporting.render.document import ReportFigure

_MOST_ROWS = 8
_OF_TICKS = ("labelsize", "rotation", "labelbottom")


def _numbers(values):
    return " ".join(f"{value + 1e-9:.2f}" for value in values)


def _distinct(items):
    return ", ".join(sorted(set(items)))


def _axis(ax, name):
    """Only what we chose, since matplotlib's own choices differ between its versions."""
    axis = getattr(ax, f"{name}axis")
    is_shared = len(getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)) > 1
    margin = getattr(ax, f"get_{name}margin")()
    yield f"{name}: {axis.get_scale()}{', shared' * is_shared}, margin {margin:g}"
    if not getattr(ax, f"get_autoscale{name}_on")():
        yield _numbers(axis.get_view_interval())
    if isinstance(locator := axis.get_major_locator(), ticker.FixedLocator):
        yield "at " + "/".join(axis.get_major_formatter().format_ticks(locator.locs))
    chosen = axis.get_tick_params()
    yield from (f"{key} {chosen[key]}" for key in _OF_TICKS if key in chosen)


def _type(text):
    """A dollar marks text in which dollars would start a formula."""
    return f"{text.get_size():g}{'$' * text.get_parse_math()}"


def _stroke(line):
    marker = f" {line.get_marker()} {line.get_ms():g}" * (line.get_marker() != "None")
    return f"{line.get_linewidth():g}{marker}"


def _axes(ax):
    if not ax.get_visible():
        return "hidden"
    legend = ax.get_legend()
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *(legend.texts if legend else ())]
    texts = [text for text in texts if text.get_text()]
    words = ("*" * (text.get_weight() == "bold") + text.get_text() for text in texts)
    layout = [
        f"data {_numbers(ax.dataLim.extents)}",
        *(itertools.chain(_axis(ax, "x"), _axis(ax, "y")) if ax.axison else ["no axes"]),
        "lines " + _distinct(map(_stroke, ax.lines)),
        "texts at "
        + _numbers(y for _, y in (own.get_position() for own in ax.texts if type(own) is Text)),
        "type " + _distinct(map(_type, texts)),
    ]
    layout = [part for part in layout if not part.endswith(" ")]  # which has nothing to list
    return f"{' | '.join(words)}\n  {'; '.join(layout)}"


def _figure(name, caption, figure):
    texts = itertools.chain(figure.texts, *(legend.texts for legend in figure.legends))
    size = "{:.1f} by {:.1f}".format(*figure.get_size_inches())
    head = " | ".join([size, *(f"{text.get_text()} ({_type(text)})" for text in texts)])
    return ReportFigure(name, "\n".join([caption, head, *map(_axes, figure.axes)]), b"", b"", 1)


@contextmanager
def figures_in_words():
    """Drawing them would take far longer."""
    with mock.patch.object(ReportFigure, "of", _figure):
        yield


def lines(report):
    yield from (report.title, *report.finding, report.hint)
    for section in report.sections:
        marks = " (for the paper)" * section.for_paper + " (folded)" * section.folded
        yield from (f"\n# {section.title}{marks}", *section.paragraphs)
        yield from (f"Figure {figure.name}: {figure.caption}" for figure in section.figures)
        for table in section.tables:
            shape = f"{len(table.text)} rows, {table.label_columns} of labels"
            yield f"Table {table.name}, of {shape}: {table.caption}"
            shown = table.text.head(_MOST_ROWS)
            shown = shown.loc[:, ["Seconds" not in str(head) for head in shown]]
            yield shown.to_csv(sep="|", index=False, lineterminator="\n") + table.footnote
