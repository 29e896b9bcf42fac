"""A report's parts, and how they become one HTML file with figures/ and tables/ beside it."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from wate_dist.errors import printable, without_secrets
from wate_dist.reporting.render import latex
from wate_dist.reporting.render.fonts import SETTINGS_LOCK
from wate_dist.reporting.render.table import ReportTable
from wate_dist.store.location import Location
from wate_dist.store.manifest import flatten
from wate_dist.tables.writing import to_csv

_DPI = 170


def today() -> str:
    now = datetime.now().astimezone()
    return f"{now.day} {now:%B %Y}"


@dataclass(frozen=True)
class ReportFigure:
    name: str
    caption: str
    png: bytes
    pdf: bytes
    inches: float  # its width

    @classmethod
    def of(cls, name: str, caption: str, figure: Figure) -> Self:
        png, pdf = io.BytesIO(), io.BytesIO()
        # Journals ask for TrueType fonts in place of the default Type 3.
        with SETTINGS_LOCK, matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.set_dpi(_DPI)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            figure.set_layout_engine(None)  # the PDF keeps that layout
            # With no alpha channel, the quickest compression is as good as savefig's default.
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            picture.save(png, "png", dpi=(_DPI, _DPI), compress_level=1)
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return cls(name, caption, png.getvalue(), pdf.getvalue(), figure.get_figwidth())

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[ReportFigure] = field(default_factory=list)
    tables: list[ReportTable] = field(default_factory=list)
    folded: bool = False
    for_paper: bool = False  # it goes into the Word file too
    series: str = ""  # what comes before its tables' and figures' numbers: S in a supplement


@dataclass(frozen=True)
class Document:
    title: str
    finding: list[str]
    warnings: list[str]
    sections: list[Section]
    configuration: dict[str, Any]
    versions: dict[str, str]
    hint: str = ""  # on how to improve the report

    def with_cautions_first(self) -> Self:
        """For a format that has no box for them."""
        cautions = [Section("Warnings, to settle before you submit", self.warnings)]
        return replace(self, sections=[*cautions, *self.sections]) if self.warnings else self

    def numbered(self) -> Self:
        """With each caption's number in it, for a format that does not count them itself."""
        counts = Counter[str]()

        def with_number(item: Any, kind: str, series: str) -> Any:
            counts[kind + series] += 1
            return replace(item, caption=f"{kind} {series}{counts[kind + series]}. {item.caption}")

        sections = [
            replace(
                own,
                tables=[with_number(table, "Table", own.series) for table in own.tables],
                figures=[with_number(figure, "Figure", own.series) for figure in own.figures],
            )
            for own in self.sections
        ]
        return replace(self, sections=sections)

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("wate_dist.reporting.render"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        settings = {
            printable(key): printable(
                without_secrets(
                    ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
                )
            )
            for key, value in flatten(self.configuration).items()
            if value not in (None, [], (), {})
        }
        template = environment.get_template("report.html")
        return template.render(report=self, settings=settings)

    def files(self, data: Mapping[str, pd.DataFrame], as_shown: bool = False) -> dict[str, bytes]:
        """`data` replaces the CSV of the tables with those names. `as_shown` rounds the others'."""
        files = {}
        for section in self.sections:
            for figure in section.figures:
                files[f"figures/{figure.name}.png"] = figure.png
                files[f"figures/{figure.name}.pdf"] = figure.pdf
            for table in section.tables:
                own = data.get(table.name, table.flat() if as_shown else table.data)
                files[f"tables/{table.name}.tex"] = latex.to_latex(table).encode()
                files[f"tables/{table.name}.csv"] = to_csv(own)
        return files | {"report.html": self.html().encode()}

    def publish(self, location: Location) -> None:
        for name, content in self.files({}).items():
            location.write(name, content)
