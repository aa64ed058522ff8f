"""A CSV file, a spreadsheet or a DataFrame as rows of cells, before any cell has a meaning."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._checks import some

MAX_BYTES = 200 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949", "big5"]


@dataclass(frozen=True)
class Sheet:
    """Rows that are not blank, all of one width, each with the number or label a user knows it by.

    A cell is stripped text ("" if empty), or a number or date if the source has types.
    """

    name: str
    rows: list[tuple[Any, list[Any]]]
    separator: str = ""
    #: What the source calls a row.
    unit: str = "line"

    def where(self, label: Any) -> str:
        return f"{self.name}, {self.unit} {label}"


def read_sheet(source: Any, encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """Read a path, an open file or a DataFrame."""
    if isinstance(source, pd.Series | pd.DataFrame):
        return _from_frame(pd.DataFrame(source))
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        with path.open("rb") as file:
            name, content = path.name, file.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        name, content = Path(str(getattr(source, "name", "The file"))).name, source.read()
    else:
        raise TypeError(
            f"Expected a path, an open file or a DataFrame, not {type(source).__name__}."
        )
    if len(content) > MAX_BYTES:
        raise ValueError(f"{name} is over {MAX_BYTES >> 20} MB; keep only what the book needs.")
    if isinstance(content, bytes):
        if content.startswith(b"PK\x03\x04"):
            return _from_workbook(name, content, sheet)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(f"{name} is an old or locked Excel file; save it as xlsx or CSV.")
        return _from_text(name, _decode(name, content, encoding))
    return _from_text(name, content)


def _decode(name: str, content: bytes, encoding: str | None) -> str:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:200].count(0) > len(content[:200]) // 4:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or marked or "utf-8").removeprefix("\ufeff")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or marked:
            raise ValueError(f"{name} is not {encoding or marked} text; set encoding=.") from error

    from charset_normalizer import from_bytes

    # Digits say nothing about a code page, so only the lines with other bytes are shown to it.
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    # Western text has accented letters here and there; other scripts have them in runs.
    guess = best.encoding if best and re.search(rb"[\x80-\xff]{3}", sample) else "cp1252"
    warnings.warn(
        f"{name} is not UTF-8, and was read as {guess}. If names look wrong, set encoding=.",
        stacklevel=5,
    )
    return content.decode(guess, errors="replace")


def _from_text(name: str, content: str) -> Sheet:
    if "\0" in content:
        raise ValueError(f"{name} is not text or xlsx; save it as CSV.")
    lines = io.StringIO(content, newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\n"), re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        # Commas and bars also occur inside cells, so a tab or semicolon on most lines wins.
        bare = [re.sub(r'"[^"]*"', "", line) for line in lines[:500]]
        counts = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
        separator = next(mark for mark, n in counts.items() if n >= 0.6 * max(counts.values()))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, start = [], 1
    try:
        for row in reader:
            # An unclosed quote would swallow the rows after it.
            if (
                reader.line_num > start
                and sum(line.count('"') for line in lines[start - 1 : reader.line_num]) % 2
            ):
                raise csv.Error("a quote is never closed")
            rows.append((start, row))
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, line {start}, is not valid CSV: {error}.") from None
    return Sheet(name, _tidy(name, rows), separator)


def _from_workbook(name: str, content: bytes, sheet: str | None) -> Sheet:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            # It warns about styles and extensions, which do not touch the values.
            warnings.simplefilter("ignore")
            book = load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:
        raise ValueError(
            f"{name} is not a readable xlsx file; save it again, or as CSV."
        ) from error
    pages = {page.title: page for page in book.worksheets}
    if sheet is None:
        used = [t for t, p in pages.items() if p.sheet_state == "visible" and p.max_column > 1]
        if len(used) > 1:
            raise ValueError(f"{name} has the sheets {some(used)}; choose one with sheet=.")
        sheet = (used or list(pages))[0]
    if sheet not in pages:
        raise ValueError(f"{name} has no sheet {sheet}; it has {some(pages)}.")
    return Sheet(name, _tidy(name, enumerate(pages[sheet].values, 1)), unit="row")


def _from_frame(frame: pd.DataFrame) -> Sheet:
    def title(name: Any) -> str:
        return "" if name is None or str(name).startswith("Unnamed: ") else str(name)

    # A plain row count is no column of data.
    counted = frame.index.dtype.kind in "iu" and frame.index.name in (None, "line", "row")
    index = pd.DataFrame(index=frame.index) if counted else frame.index.to_frame()
    levels = [frame.columns.get_level_values(i) for i in range(frame.columns.nlevels)]
    corner = [] if counted else [title(name) for name in frame.index.names]
    heads = [("of names", [*corner, *map(title, level)]) for level in levels]
    body = zip(frame.index, index.to_numpy(object), frame.to_numpy(object))
    rows = [*heads, *((label, [*left, *right]) for label, left, right in body)]
    unit = "line" if frame.index.name == "line" else "row"
    return Sheet("The table", _tidy("The table", rows), unit=unit)


def _tidy(name: str, rows: Any) -> list[tuple[Any, list[Any]]]:
    def clean(cell: Any) -> Any:
        if isinstance(cell, str):
            return cell.strip().strip("\u200b\ufeff")
        return "" if pd.isna(cell) is True else cell

    cleaned = ((label, [clean(cell) for cell in row]) for label, row in rows)
    kept = [(label, row) for label, row in cleaned if any(cell != "" for cell in row)]
    if not kept:
        raise ValueError(f"{name} is empty.")
    width = max(len(row) for _, row in kept)
    return [(label, row + [""] * (width - len(row))) for label, row in kept]
