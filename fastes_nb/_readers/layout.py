"""Find the table in a sheet of market levels: its date column, its names and its rows of data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from .._checks import some
from .cells import Sheet
from .dates import readings
from .numbers import is_missing, is_number

_DATE_NAME = re.compile(
    r"(?:^|[\W_])(?:date|dates|datetime|day|time|timestamp|period|datum|tag|fecha|data|jour)"
    r"(?:$|[\W_\d])|(?<!up)date$|日期|日付|дата",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(?:grand )?(?:total|sum|summe|average|mean)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Rows of data, by column. ``labels`` say where each row is in the source."""

    labels: list[Any]
    dates: list[Any]
    columns: list[tuple[str, list[Any]]]


def find_table(sheet: Sheet) -> Table:
    at, numbers_too = _date_column(sheet)
    rows = [row for _, row in sheet.rows]
    dated = [bool(readings(row[at], numbers_too)) for row in rows]

    def has_number(row: list[Any]) -> bool:
        return any(is_number(cell) for j, cell in enumerate(row) if j != at)

    start = next((i for i, row in enumerate(rows) if dated[i] and has_number(row)), None)
    if start is None:
        raise ValueError(f"{sheet.name} has no row with both a date and a number.")
    # Rows just above it may be holidays, or data with a misspelt date that must not be skipped.
    while start and (
        dated[start - 1] or (_looks_dated(rows[start - 1][at]) and has_number(rows[start - 1]))
    ):
        start -= 1
    sample = rows[start : start + 50]
    used = [j for j in range(len(rows[0])) if j != at and any(is_number(r[j]) for r in sample)]
    heads = rows[:start]
    names = _names(sheet, heads, at, used)
    known = {_key(head) for head in heads}
    corners = {key[at] for key in known} - {""}

    kept = []
    for i in range(start, len(rows)):
        label, row = sheet.rows[i]
        if not dated[i]:
            if _key(row) in known or any(_TOTAL.fullmatch(str(cell)) for cell in row):
                continue
            if str(row[at]).casefold() in corners and any(row[j] != "" for j in used):
                raise ValueError(
                    f"{sheet.where(label)} starts a table with other columns. "
                    "Give the pasted tables the same columns, in the same order."
                )
            if not has_number(row):
                continue
        if any(
            is_number(cell) and not name for j, (cell, name) in enumerate(zip(row, names)) if j > at
        ):
            raise ValueError(
                f"{sheet.where(label)} has a number under no column name. "
                "Name the column, or quote numbers that contain the separator."
            )
        kept.append((label, row))
    columns = [
        (name, [row[j] for _, row in kept]) for j, name in enumerate(names) if name and j != at
    ]
    return Table([label for label, _ in kept], [row[at] for _, row in kept], columns)


def _key(row: list[Any]) -> tuple[str, ...]:
    return tuple(str(cell).casefold() for cell in row)


def _looks_dated(cell: Any) -> bool:
    return sum(c.isdigit() for c in str(cell)) >= 4 and len(str(cell)) <= 12


def _date_column(sheet: Sheet) -> tuple[int, bool]:
    """The first column of dates, and whether they are written as plain numbers."""
    sample = [row for _, row in sheet.rows[:60] + sheet.rows[60:][-40:]]
    columns = list(zip(*sample))
    named = [
        any(_DATE_NAME.search(str(c)) for c in column if isinstance(c, str)) for column in columns
    ]
    counts = [sum(bool(readings(c, name)) for c in col) for col, name in zip(columns, named)]
    if not any(counts):
        raise ValueError(
            f"{sheet.name} has no column of dates. Write them like 2024-01-31, one per row, "
            "under a header such as Date."
        )
    at = next(j for j, count in enumerate(counts) if count > max(counts) / 2)
    return at, named[at]


def _names(sheet: Sheet, heads: list[list[Any]], at: int, used: list[int]) -> list[str]:
    """Column names: one row of the header, or several joined if that tells them apart."""

    def filled(row: list[Any]) -> int:
        return sum(not is_missing(row[j]) and not readings(row[j]) for j in used)

    candidates = [row for row in heads if filled(row) and filled(row) >= len(used) / 2]
    if not candidates:
        raise ValueError(f"{sheet.name} has no header. Add a first row that names each column.")
    by_date = [row for row in candidates if _DATE_NAME.search(str(row[at]))]
    by_field = [row for row in candidates if str(row[at]).casefold() in ("", "price")]
    main = by_date[-1] if by_date else by_field[0] if by_field else candidates[-1]

    def clean(row: list[Any]) -> list[str]:
        return [" ".join(str(cell).lstrip("#").split()) for cell in row]

    def repeats(names: list[str]) -> list[str]:
        named = [names[j] for j in used if names[j]]
        return [name for name in dict.fromkeys(named) if named.count(name) > 1]

    names, place = clean(main), next(i for i, row in enumerate(heads) if row is main)
    for other in (place - 1, place + 1):
        if repeats(names) and 0 <= other < len(heads):
            extra = clean(heads[other])
            for j in range(1, len(extra)):
                # A merged cell holds its text in its first column only.
                extra[j] = extra[j] or (extra[j - 1] if j - 1 != at else "")
            pairs = zip(extra, names) if other < place else zip(names, extra)
            joined = [f"{a} {b}".strip() if name else "" for (a, b), name in zip(pairs, names)]
            names = names if repeats(joined) else joined
    if repeats(names):
        raise ValueError(
            f"{sheet.name} has several columns named {some(repeats(names))}; rename them."
        )
    return names
