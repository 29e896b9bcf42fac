"""A report's parts, and how they become one HTML file with figures/ and tables/ beside it."""

import base64
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Document:
    title: str
    finding: list[str]
    warnings: list[str]
    sections: list[Section]
    configuration: dict[str, Any]
    versions: dict[str, str]
    hint: str = ""  # on how to improve the report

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

    def publish(self, location: Location, data: Mapping[str, pd.DataFrame] | None = None) -> None:
        """`data` replaces the CSV files of the tables with those names."""
        for section in self.sections:
            for figure in section.figures:
                location.write(f"figures/{figure.name}.png", figure.png)
                location.write(f"figures/{figure.name}.pdf", figure.pdf)
            for table in section.tables:
                location.write(f"tables/{table.name}.tex", latex.to_latex(table).encode())
                location.write(
                    f"tables/{table.name}.csv", to_csv((data or {}).get(table.name, table.data))
                )
        location.write("report.html", self.html().encode())
