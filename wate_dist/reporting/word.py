"""Tables as a Word file, ruled as journals rule them."""

import io
import re
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt

from wate_dist.errors import printable
from wate_dist.reporting.document import Sheet
from wate_dist.reporting.formats import column_groups


def _text(value: object) -> str:
    return re.sub("[\ufffe\uffff]", "", printable(str(value)))  # XML has no place for these


def _add(parent: Any, tag: str, **attributes: str) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{key}"): v for key, v in attributes.items()})
    parent.append(element)
    return element


def _rule(cell: Any, *sides: str) -> None:
    borders = _add(cell._tc.get_or_add_tcPr(), "tcBorders")
    for side in sides:
        _add(borders, side, val="single", sz="6", color="000000")


def _write(cell: Any, value: object, alignment: Any, size: float, bold: bool = False) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.alignment, run = alignment, paragraph.add_run(_text(value))
    run.font.size, run.bold = Pt(size), bold or None


def _table(file: Any, sheet: Sheet, width: int) -> None:
    text, groups = sheet.text, column_groups(sheet.text)
    lines = [list(text.columns.get_level_values(-1)), *text.to_numpy().tolist()]
    needs = [min(45, max(len(str(line[j])) for line in lines)) + 3 for j in range(text.shape[1])]
    size = max(6, min(9.5, round(width / Pt(1) / sum(needs) / 0.48)))
    table = file.add_table(0, text.shape[1])
    table.autofit = False
    for column, need in zip(table.columns, needs, strict=True):
        column.width = int(need * min(width / sum(needs), Pt(size * 0.6)))
    if groups:
        cells, start = table.add_row().cells, 0
        for label, span in groups:
            merged = cells[start].merge(cells[start + span - 1])
            _write(merged, label, WD_ALIGN_PARAGRAPH.CENTER, size, bold=True)
            _rule(merged, "top", *["bottom"] * bool(label))
            start += span
    for i, line in enumerate(lines):
        for j, (cell, value) in enumerate(zip(table.add_row().cells, line, strict=True)):
            side = WD_ALIGN_PARAGRAPH.LEFT if j < sheet.label_columns else WD_ALIGN_PARAGRAPH.RIGHT
            _write(cell, value, side, size, bold=i == 0)
            if i in (0, len(lines) - 1):
                _rule(cell, *["top"] * (i == 0 and not groups), "bottom")
    for row in table.rows[: 1 + bool(groups)]:
        _add(row._tr.get_or_add_trPr(), "tblHeader")  # repeated on each page


def to_docx(sheets: list[Sheet]) -> bytes:
    file: Any = docx.Document()
    file.core_properties.author = file.core_properties.comments = ""
    page, normal = file.sections[0], file.styles["Normal"]
    page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, Cm(29.7), Cm(21)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    normal.font.name, normal.font.size = "Times New Roman", Pt(10)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1)
    normal.paragraph_format.line_spacing = 1
    for number, sheet in enumerate(sheets, 1):
        caption = file.add_paragraph()
        caption.add_run(f"Table {number}. ").bold = True
        caption.add_run(_text(sheet.caption))
        caption.paragraph_format.page_break_before = number > 1
        caption.paragraph_format.space_after = Pt(6)
        _table(file, sheet, page.page_width - page.left_margin - page.right_margin)
        file.add_paragraph().add_run(_text(sheet.footnote)).font.size = Pt(8.5)
    file.save(content := io.BytesIO())
    return content.getvalue()
