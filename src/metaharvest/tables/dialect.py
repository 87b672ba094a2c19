"""Text to rows of cells, whatever separates them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from metaharvest.tables.cells import is_missing, is_number

SPACES = " "
_COLUMNS = "  "  # two or more spaces, so that names may hold single ones
_CANDIDATES = ("\t", ";", ",", "|", SPACES, _COLUMNS)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def split(text: str, expect_commas: bool) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """The separator, and each row with its line number."""
    if declared := re.match(r'"?sep=(.)"?.*', text):
        return declared[1], _rows(text[declared.end() :], declared[1])
    lines = [line[:20_000] for line in text[:2_000_000].split("\n")[:300] if line.strip()]
    sample = "\n".join(line for line in lines if not line.lstrip().startswith("#"))
    scores = {mark: _score(sample, mark) for mark in _CANDIDATES if mark in sample}
    if expect_commas and SPACES in scores and not _is_aligned(sample):
        scores[SPACES] = 0
    best = max(scores, key=lambda mark: scores[mark], default=",")
    separator = best if scores.get(best) else ","
    return separator, _rows(text, separator)


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator.isspace() and separator != "\t":
        for number, line in enumerate(text.split("\n"), 1):
            if separator == SPACES:
                yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
            else:
                yield number, [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]
        return
    # A stray quotation mark in a comment must not swallow the lines after it.
    lines = (line.replace('"', "") if line.startswith("#") else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _score(sample: str, separator: str) -> float:
    """High when the separator yields rows of one width whose cells are whole numbers or words."""
    try:
        rows = [row for _, row in _rows(sample, separator) if any(row)]
    except csv.Error:
        return 0
    if not rows:
        return 0
    widths = Counter(len(row) for row in rows)
    width = max(widths, key=lambda size: (widths[size] * (size > 1), size))
    split_rows = sum(len(row) > 1 for row in rows)
    if width < 2 or split_rows < len(rows) / 3:
        return 0
    cells = [cell for row in rows[:60] if len(row) == width for cell in row[:40]] or rows[-1]
    clean = sum(is_number(cell) or is_missing(cell) or not re.search(r"[;\t|,]|\s\s", cell) for cell in cells)
    numeric = any(is_number(cell) for cell in cells)
    even = split_rows if separator not in (SPACES, _COLUMNS) else widths[width]
    return clean / len(cells) + even / len(rows) + 0.5 * numeric


def _is_aligned(sample: str) -> bool:
    """Tells spaced columns from one column of names such as "Reef 1"."""
    rows = [row for _, row in _rows(sample, SPACES)]
    return sum(map(is_number, rows[-1])) > 1 or len({len(row) for row in rows}) == 1
