"""A document as LaTeX, which takes its tables and figures from the files beside it."""

from collections.abc import Iterator

from wate_dist.reporting.render.document import Document, ReportFigure, Section, today
from wate_dist.reporting.render.latex import breakable

_PREAMBLE = (r"\documentclass[a4paper]{article}", r"\usepackage{booktabs,graphicx}", r"\sloppy")


def _figure(figure: ReportFigure) -> Iterator[str]:
    width = r"\linewidth" if figure.inches < 6 else r"1.3\linewidth"
    size = rf"width={width},height=0.8\textheight,keepaspectratio"
    yield r"\begin{figure}[htbp]"
    yield rf"\makebox[\linewidth]{{\includegraphics[{size}]{{figures/{figure.name}.pdf}}}}"
    yield from (rf"\caption{{{breakable(figure.caption)}}}", r"\end{figure}")


def _section(section: Section) -> Iterator[str]:
    for kind in ("table", "figure") if section.series else ():
        yield rf"\setcounter{{{kind}}}{{0}}"
        yield rf"\renewcommand{{\the{kind}}}{{{section.series}\arabic{{{kind}}}}}"
    if section.tables and not (section.paragraphs or section.series):
        yield r"\clearpage"  # its tables float, and would leave a heading behind
    else:
        yield rf"\section*{{{breakable(section.title)}}}"
    yield from (f"{breakable(paragraph)}\n" for paragraph in section.paragraphs)
    for table in section.tables:
        yield rf"\input{{tables/{table.name}.tex}}"
        yield r"\clearpage" if len(table.text) > 20 else ""  # or floats would pile up
    for figure in section.figures:
        yield from _figure(figure)
    if section.tables or section.figures:
        yield r"\clearpage"


def to_latex_document(document: Document) -> str:
    lines = [*_PREAMBLE, rf"\title{{{breakable(document.title)}}}\author{{}}\date{{{today()}}}"]
    lines += [r"\begin{document}", r"\maketitle"]
    lines += (line for section in document.sections for line in _section(section))
    return "\n".join([*lines, r"\end{document}", ""])
