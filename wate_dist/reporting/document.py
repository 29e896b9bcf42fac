"""A report's parts, and how they become one HTML file with figures/ and tables/ beside it."""

import base64
import io
import threading
import warnings
from dataclasses import dataclass, field
from typing import Any, Self

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from wate_dist.errors import printable
from wate_dist.reporting import formats
from wate_dist.store.location import Location
from wate_dist.store.manifest import flatten
from wate_dist.tables.writing import to_csv

_SAVING = threading.Lock()  # the settings that saving changes belong to the whole process


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes

    @classmethod
    def of(cls, name: str, caption: str, figure: Figure) -> Self:
        png, pdf = io.BytesIO(), io.BytesIO()
        # Journals ask for TrueType fonts in place of the default Type 3.
        with _SAVING, matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.draw_without_rendering()
            figure.set_layout_engine(None)  # lay out once, for both formats
            figure.savefig(png, format="png", dpi=170)
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return cls(name, caption, png.getvalue(), pdf.getvalue())

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Sheet:
    name: str
    caption: str
    data: pd.DataFrame  # at full precision, for the CSV
    text: pd.DataFrame  # rounded, for HTML and LaTeX
    label_columns: int  # the leading columns, which are not numbers
    footnote: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)
    folded: bool = False


@dataclass(frozen=True)
class Document:
    title: str
    finding: list[str]
    warnings: list[str]
    sections: list[Section]
    configuration: dict[str, Any]
    versions: dict[str, str]

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("wate_dist.reporting"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        settings = {
            printable(key): printable(
                ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            )
            for key, value in flatten(self.configuration).items()
            if value not in (None, [], ())
        }
        template = environment.get_template("report.html")
        return template.render(report=self, settings=settings, column_groups=formats.column_groups)

    def publish(self, location: Location) -> None:
        for section in self.sections:
            for picture in section.pictures:
                location.write(f"figures/{picture.name}.png", picture.png)
                location.write(f"figures/{picture.name}.pdf", picture.pdf)
            for sheet in section.sheets:
                latex = formats.to_latex(sheet.text, sheet.label_columns, sheet.footnote)
                location.write(f"tables/{sheet.name}.tex", latex)
                location.write(f"tables/{sheet.name}.csv", to_csv(sheet.data))
        location.write("report.html", self.html().encode())
