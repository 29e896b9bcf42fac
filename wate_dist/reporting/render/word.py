"""A document as a Word file, with real styles and captions, on portrait pages where they fit."""

import io
import re
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Inches, Pt, RGBColor

from wate_dist.errors import printable
from wate_dist.reporting.render.document import Document, ReportFigure, Section, today
from wate_dist.reporting.render.table import INDENT, ReportTable

_SHORT, _LONG, _MARGIN = Cm(21), Cm(29.7), Cm(2)
_TYPEFACE, _TABLE_POINTS = "Times New Roman", 9
_PADDING = 1.1  # ems, on both sides of a cell together


def _text(value: object) -> str:
    return re.sub("[\ufffe\uffff]", "", printable(str(value)))  # XML has no place for these


def _add(parent: Any, tag: str, **attributes: str) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{key}"): v for key, v in attributes.items()})
    parent.append(element)
    return element


def _rules(parent: Any, tag: str, *sides: str) -> None:
    borders = _add(parent, tag)
    for side in sides:
        _add(borders, side, val="single", sz="6", color="000000")


def _define_styles(styles: Any) -> None:
    for name, points in (("Table Text", _TABLE_POINTS), ("Table Note", 8.5)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(points)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(2)
        style.paragraph_format.line_spacing = 1
    styles["Table Note"].paragraph_format.space_after = Pt(12)
    for name, points in (("Normal", 11), ("Title", 16), ("Heading 1", 13), ("Caption", 10)):
        font = styles[name].font
        for themed in styles[name].element.xpath("w:rPr/w:rFonts"):  # which would win over a name
            themed.getparent().remove(themed)
        font.name, font.size, font.color.rgb = _TYPEFACE, Pt(points), RGBColor(0, 0, 0)
    styles["Caption"].font.bold = False
    styles["Caption"].paragraph_format.space_before = Pt(8)
    styles["Caption"].paragraph_format.space_after = Pt(6)
    properties = _add(styles.add_style("Journal Table", WD_STYLE_TYPE.TABLE).element, "tblPr")
    _rules(properties, "tblBorders", "top", "bottom")
    margins = _add(properties, "tblCellMar")
    for side in ("left", "right"):
        _add(margins, side, w="70", type="dxa")


def _widths(table: ReportTable, page_width: int, wrap_numbers: bool) -> list[float] | None:
    ems = (page_width - 2 * _MARGIN) / Pt(_TABLE_POINTS) - _PADDING * table.text.shape[1]
    return table.widths(ems, wrap_numbers=wrap_numbers)


def _fitted(table: ReportTable) -> tuple[int, list[float] | None]:
    """The width of its page, and those of its columns unless it fits on none."""
    choices = [(_SHORT, False), (_SHORT, True), (_LONG, False), (_LONG, True)]
    if len(table.heads) >= 8:
        choices.remove((_SHORT, True))
    found = ((width, _widths(table, width, wraps)) for width, wraps in choices)
    return next((each for each in found if each[1]), (_LONG, None))


class _Writer:
    def __init__(self) -> None:
        self.file: Any = docx.Document()
        self.file.core_properties.author = self.file.core_properties.comments = ""
        _define_styles(self.file.styles)
        now = datetime.now(UTC)  # or else it has the date of python-docx's template
        self.file.core_properties.created = self.file.core_properties.modified = now
        self.series, self._counts = "", Counter[str]()
        self._lay_out(self.file.sections[0], _SHORT)
        footer = self.file.sections[0].footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _add(footer._p, "fldSimple", instr="PAGE").append(footer.add_run("1")._r)

    def _lay_out(self, page: Any, width: int) -> None:
        page.orientation = WD_ORIENT.PORTRAIT if width == _SHORT else WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = width, _SHORT + _LONG - width
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = _MARGIN
        self._width = width

    def turn_to(self, width: int) -> None:
        if width != self._width:
            self._lay_out(self.file.add_section(), width)

    def _caption(self, kind: str, text: str) -> Any:
        """Its number is a field, so that Word renumbers it where it is pasted."""
        self._counts[sequence := kind + self.series] += 1
        paragraph = self.file.add_paragraph(style="Caption")
        paragraph.add_run(f"{kind} {self.series}").bold = True
        number = paragraph.add_run(str(self._counts[sequence]))
        number.bold = True
        _add(paragraph._p, "fldSimple", instr=f"SEQ {sequence} \\* ARABIC").append(number._r)
        paragraph.add_run(". ").bold = True
        paragraph.add_run(_text(text))
        return paragraph

    def _write(self, cell: Any, text: str, *, left: bool, bold: bool, keep: bool) -> None:
        paragraph = cell.paragraphs[0]
        paragraph.style, paragraph.paragraph_format.keep_with_next = "Table Text", keep or None
        paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if left else WD_ALIGN_PARAGRAPH.CENTER
        if depth := text.count(INDENT):
            paragraph.paragraph_format.left_indent = Pt(_TABLE_POINTS * depth)
        paragraph.add_run(_text(text.replace(INDENT, ""))).bold = bold or None

    def _grid(self, table: ReportTable, widths: list[float]) -> None:
        grid = self.file.add_table(0, len(widths), "Journal Table")
        grid.autofit = False
        padded = [ems + _PADDING for ems in widths]
        for column, ems in zip(grid.columns, padded, strict=True):  # across the whole page
            column.width = int((self._width - 2 * _MARGIN) * ems / sum(padded))
        if table.groups:
            cells, start = grid.add_row().cells, 0
            for label, span in table.groups:
                merged = cells[start].merge(cells[start + span - 1])
                self._write(merged, label, left=False, bold=True, keep=True)
                if label:
                    _rules(merged._tc.get_or_add_tcPr(), "tcBorders", "bottom")
                start += span
        is_short = len(table.text) < 30  # and so is kept on one page
        for i, line in enumerate([table.unbroken_heads, *table.rows]):
            cells = grid.add_row().cells
            if i and table.is_heading(line):
                self._write(cells[0].merge(cells[-1]), line[0], left=True, bold=True, keep=True)
                continue
            for j, (cell, text) in enumerate(zip(cells, line, strict=True)):
                self._write(cell, text, left=j < table.label_columns, bold=i == 0, keep=is_short)
                if i == 0:
                    _rules(cell._tc.get_or_add_tcPr(), "tcBorders", "bottom")
        for row in grid.rows:
            _add(row._tr.get_or_add_trPr(), "cantSplit")
        for row in grid.rows[: 2 if table.groups else 1]:
            _add(row._tr.get_or_add_trPr(), "tblHeader")  # repeated on each page

    def heading(self, section: Section) -> None:
        """Tables that follow no text begin a page, which is turned to suit the first."""
        is_apart = bool(section.tables) and not section.paragraphs
        width = _fitted(section.tables[0])[0] if is_apart else _SHORT
        breaks = is_apart and width == self._width
        self.turn_to(width)
        heading = self.file.add_heading(_text(section.title), 1)
        heading.paragraph_format.page_break_before = breaks or None

    def table(self, table: ReportTable) -> None:
        width, widths = _fitted(table)
        if not widths:
            for half in table.halves():
                self.table(half)
            return
        self.turn_to(width)
        self._caption("Table", table.caption).paragraph_format.keep_with_next = True
        self._grid(table, widths)
        self.file.add_paragraph(_text(table.footnote), "Table Note")

    def figure(self, figure: ReportFigure) -> None:
        self.turn_to(_SHORT)
        width = min(Inches(figure.inches), _SHORT - 2 * _MARGIN)
        picture = self.file.add_picture(io.BytesIO(figure.png), width=width)
        self.file.element.xpath("//wp:docPr")[-1].set("descr", _text(figure.caption))
        if (excess := picture.height / (_LONG - 4 * _MARGIN)) > 1:
            picture.width, picture.height = int(width / excess), int(picture.height / excess)
        self.file.paragraphs[-1].paragraph_format.keep_with_next = True
        self._caption("Figure", figure.caption)


def to_docx(document: Document) -> bytes:
    writer = _Writer()
    writer.file.add_paragraph(_text(document.title), "Title")
    writer.file.core_properties.title = _text(document.title)[:255]
    writer.file.add_paragraph(today())
    for section in document.sections:
        writer.series = section.series
        if section.title:
            writer.heading(section)
        for paragraph in section.paragraphs:
            writer.file.add_paragraph(_text(paragraph))
        for table in section.tables:
            writer.table(table)
        for figure in section.figures:
            writer.figure(figure)
    writer.file.save(content := io.BytesIO())
    return content.getvalue()
