"""Writes the sheet "Model" with its notes and drop-down lists, and the tables that go with it."""

from __future__ import annotations

from metaharvest.fishery.curves import CURVES
from metaharvest.fishery.rules.base import RULES
from metaharvest.fishery.workbooks import HEADERS, LIST_KEYS, MODEL_SHEET, TEXT_KEYS
from metaharvest.reports.cells import HEADER, NOTE, SUBTITLE, WRAPPED, Book
from metaharvest.reports.report import Sheet
from metaharvest.reports.worksheets import write_sheet

_GUIDE = (
    "A value may be a number, column: NAME for a column of the sheet Patches, or sheet: NAME for a matrix. "
    "An empty value takes its default. Copy a [[block]] to add another."
)


def write_inputs(book: Book, sheets: list[Sheet]) -> None:
    page = book.page(MODEL_SHEET, landscape=True)
    for column, width in enumerate((34, 34, 92)):
        page.set_column(column, column, width)
        book.put(page, 0, column, HEADERS[column], book.look(HEADER))
    page.freeze_panes(1, 0)
    page.set_row(1, 32)
    book.put(page, 1, 2, _GUIDE, book.look(NOTE, WRAPPED, indent=1))
    choices = {
        "curve": list(CURVES),
        "type": list(RULES),
        "ending": ["continue", "liquidate"],
        "delay_by": ["destination", "source"],
    }
    choices |= {"scope": ["local", "general"], "total": ["true", "false"]}
    row = 1
    for key, value, note in zip(*sheets[0].columns.values(), strict=True):
        last, is_heading = key.rpartition(".")[2], key.startswith("[")
        row += 1 + is_heading
        book.put(page, row, 0, key, book.look(SUBTITLE) if is_heading else book.look(valign="top"))
        if is_heading:
            continue
        # A cell formatted as text keeps 2027-2031 from turning into a date.
        is_text = last in TEXT_KEYS or (last in LIST_KEYS and not isinstance(value, (int, float)))
        look = book.look(
            WRAPPED,
            align="left",
            bg_color="#f4f8fb",
            border=1,
            border_color="#dde3e8",
            num_format="@" if is_text else "General",
        )
        book.put(page, row, 1, str(value).lower() if isinstance(value, bool) else value, look)
        book.put(page, row, 2, note, book.look(NOTE, valign="top", indent=1))
        if last in choices:
            page.data_validation(row, 1, row, 1, {"validate": "list", "source": choices[last]})
    for sheet in sheets[1:]:
        write_sheet(book, sheet, sheet.title, {})
