"""Text tables, as people, spreadsheets and scripts save them. No row is ever skipped silently."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .source import HOW_TO_DROP, Cells, FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {
    "\u2212": "-",
    "\u2013": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\ufeff": "",
    "\u200b": "",
}
_UNSIGNED = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][-+]?[0-9]+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(
    rf"(?:[-+]?{_UNSIGNED}\*?[ij]|[-+]?{_UNSIGNED} *(?:[-+]|\+ *-) *(?:{_UNSIGNED} ?\*?)?[ij])"
)
_COMMENT = re.compile(r"(?:#|%|//|!)+\s*")
#: What a spreadsheet shows in place of a number. These start like comments, but are data.
_SHEET_ERROR = re.compile(
    r"#(?:N/A|NV|DIV/0|VALUE!|WERT!|REF!|NUM!|NAME\?|NULL!|#+[,;\t]\s*[-+\d])"
)
_MISSING = re.compile(r"(?i)n/?a|null|none|err(or)?|missing|\?+|#.*")
_DATE_OR_TIME = re.compile(r"\b\d\d?\.\d\d?\.\d{4}\b|\d:\d\d(:\d\d([.,]\d+)?)?")
#: What is left of a number, unless it is a date.
_GARBLED = re.compile(r"(?!.*\d{4}\b.*\d|.*\.\d+\.\d{4}$)[-+.]?\d[-+.\deij]*")
_LONGEST_CELL = 200
#: Above the share of numbers among the words of a title, and below that in a row.
_TITLE_SCORE = 0.6
#: The first rows, which show what a row should look like.
_LINES_COMPARED = 20

Line = tuple[int, str]


def decode(raw: bytes, encoding: str | None) -> str:
    """The text of a file. Numbers are ASCII, so a wrong code page could only garble labels."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in (head := raw[:4096]):
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 3:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise FileError(f"encoding {encoding!r} is unknown") from None
    except UnicodeError as error:
        if encoding is not None:
            raise FileError(f"it is not valid {encoding}: {error}") from None
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise FileError("it is binary, but not .npy, .npz, HDF5, netCDF or .mat")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return text


@dataclass(frozen=True)
class _Dialect:
    delimiter: str | None  # None stands for any white space.
    decimal: str
    gaps: bool = False  # Whether cells may lack their number.

    def split(self, line: str) -> list[str]:
        """The cells, without the empty ones at the end."""
        if '"' in line:
            source = line if self.delimiter else line.strip().replace("\t", " ")
            try:
                cells = next(
                    csv.reader([source], delimiter=self.delimiter or " ", skipinitialspace=True)
                )
            except csv.Error:
                cells = [line]
        elif self.delimiter is None:  # MATLAB prints a complex number as 1 + 2i.
            cells = re.sub(r"(?<=[\d.]) ([-+]) (?=[\d.]\S*[ijIJ]\b)", r"\1", line).split()
        else:
            cells = line.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | complex | None:
        """The value of a cell, or None if it is no number."""
        cell = cell.lower().strip("'")
        if cell.startswith("(") and cell.endswith(("i)", "j)")):
            cell = cell[1:-1].strip()
        if len(cell) > _LONGEST_CELL or (self.decimal == "," and "." in cell):
            return None
        cell = cell.replace(self.decimal, ".")
        if _REAL.fullmatch(cell):
            return float(cell.replace("d", "e"))
        if _COMPLEX.fullmatch(cell):
            plain = cell[:-1].replace(" ", "").replace("*", "").replace("+-", "-").replace("d", "e")
            return complex(plain + "j")
        return None

    def numeric(self, cells: Sequence[str]) -> list[bool]:
        """Which cells are numbers."""
        return [self.number(cell) is not None for cell in cells]


def _dialect(lines: list[Line], decimal: str | None) -> _Dialect:
    """The one that turns most of the cells into numbers, on lines from all over the file."""
    sample = [line for _, line in lines[:: max(1, len(lines) // 60)] + lines[-3:]]

    def score(dialect: _Dialect) -> float:
        rows = [[cell for cell in dialect.split(line[:2000])[:40] if cell] for line in sample]
        # White space also splits a title such as "Run 7", which must not tip the balance.
        handicap = 0.0 if dialect.delimiter else _TITLE_SCORE
        return sum(sum(dialect.numeric(row)) / len(row) for row in rows if row) - handicap

    marks = [decimal] if decimal else [".", ","]
    dialects = [_Dialect(d, mark) for mark in marks for d in (",", ";", "\t", "|", None)]
    return max(dialects, key=score)


def _sorted_lines(text: str) -> tuple[list[Line], list[Line]]:
    """The numbered lines that hold something: the content, and the comments."""
    content, comments = [], []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        start = line.lstrip(' \t"')
        if (
            start[:1] in "#%/!"
            and (mark := _COMMENT.match(start))
            and not _SHEET_ERROR.match(start)
        ):
            comments.append((number, start[mark.end() :]))
        elif start.strip(',;|" \t\f'):
            if "#" in line and (remark := re.search(r"(?<=[\dij])\s+#(\s|$)", line)):
                line = line[: remark.start()]
            content.append((number, line))
    return content, comments


def _margin(cells: list[str]) -> int:
    return next((i for i, cell in enumerate(cells) if cell), 0)


def _typical(body: list[Line], dialect: _Dialect) -> tuple[int, list[str]]:
    """The number and cells of the first line that is like most, so that the odd one is blamed."""
    rows = [(number, dialect.split(line)) for number, line in body[:_LINES_COMPARED]]
    shapes = [tuple(dialect.numeric(cells)) for _, cells in rows]
    return rows[shapes.index(max(shapes, key=sum if dialect.gaps else shapes.count))]


def _rows(body: list[Line], dialect: _Dialect, margin: int, used: list[int]) -> Cells:
    """Parse the columns in ``used``. The others, such as time stamps, become NaN."""
    first, (model, cells) = body[0][0], _typical(body, dialect)
    width = len(cells) - margin
    if len(used) == width and margin == 0 and dialect.decimal == ".":
        try:
            fast = np.loadtxt(
                [line for _, line in body], delimiter=dialect.delimiter, comments=None, ndmin=2
            )
            if fast.shape == (len(body), width) and np.isfinite(fast).all():
                return Cells(fast, [False] * width, line=first)
        except ValueError:
            pass  # The loop below finds out where, and why.
    numbers = np.full((len(body), width), np.nan, complex)
    is_complex = [False] * width
    words: dict[int, list[str]] = {index: [] for index in range(width) if index not in used}
    for row, (number, line) in zip(numbers, body, strict=True):
        cells = dialect.split(line)
        # Only separators, or the end of the file, show which cells are the missing ones.
        marked = line.count(dialect.delimiter) + 1 if dialect.delimiter else 0
        may_lack = len(cells) < margin + width and (
            marked >= margin + width or number == body[-1][0]
        )
        if may_lack and dialect.gaps and any(dialect.numeric(cells)):
            if marked < margin + width:  # Its last number may have lost digits.
                cells[-1] = ""
            cells += [""] * (margin + width - len(cells))
        if len(cells) != margin + width or any(cells[:margin]):
            raise FileError(
                f"line {number} has {len(cells) - _margin(cells)} cells, but line {model} has "
                f"{width}: {line[:60]!r}. Mend it, or start it with # to leave it out"
                + (f". {HOW_TO_DROP}" if may_lack else "")
            )
        for index, column in words.items():
            column.append(cells[margin + index])
        for index in used:
            value = dialect.number(cells[margin + index])
            if value is None or not np.isfinite(value):
                if dialect.gaps and _is_gap(cells[margin + index]):
                    continue
                raise _bad_cell(number, index, cells[margin + index], value, dialect)
            row[index] = value
            is_complex[index] |= isinstance(value, complex)
    return Cells(
        numbers if any(is_complex) else numbers.real.copy(), is_complex, line=first, words=words
    )


def _is_gap(cell: str) -> bool:
    return cell.lower().lstrip("+-") in ("", "nan") or _MISSING.fullmatch(cell) is not None


def _bad_cell(line: int, column: int, cell: str, value: Any, dialect: _Dialect) -> FileError:
    cause = "is not a finite number" if value is not None else "is not a number"
    other = _Dialect(None, "," if dialect.decimal == "." else ".")
    if value is None and other.number(cell) is not None:
        cause = f"has another decimal mark than the other cells, which use {dialect.decimal!r}"
    return FileError(
        f"line {line}, column {column + 1}: {cell[:40]!r} {cause if cell else 'is empty'}"
        + (f". {HOW_TO_DROP}" if _is_gap(cell) and not dialect.gaps else "")
    )


def _body_start(lines: list[Line], dialect: _Dialect) -> int:
    """The first line that is mostly numbers, and about as wide as the table."""
    width = int(np.median([len(dialect.split(line)) for _, line in lines[len(lines) // 2 :][:9]]))
    for index, (_, line) in enumerate(lines):
        cells = dialect.split(line)
        filled = [cell for cell in cells if cell]
        numeric = dialect.numeric(filled)
        if _is_mostly_decimals(line):
            return index
        setting = len(filled) == 2 and not numeric[0]  # Such as "averages,1000" above the header.
        if setting and any(
            _is_header(dialect.split(x), dialect) for _, x in lines[index + 1 :][:200]
        ):
            continue
        if filled and (numeric[0] or len(cells) >= width) and 2 * sum(numeric) >= len(filled):
            return index
        if len(cells) == width - 1 and sum(numeric) == len(cells) - 1 > 2:
            return index  # The labels of a grid without a corner, one of them odd.
        plain = unicodedata.normalize("NFKC", line)
        if len(cells) == width == 1 and (_MISSING.fullmatch(line) or _GARBLED.fullmatch(plain)):
            return index  # No name of a column.
        if len(cells) == width and any(numeric) and index + 1 < len(lines):
            following = dialect.split(lines[index + 1][1])
            if not _is_header(following, dialect) and dialect.numeric(following) == dialect.numeric(
                cells
            ):
                return index
        # Right under a header, a damaged first row must not pass for a line of units.
        above = dialect.split(lines[index - 1][1]) if index else []
        under_header = len(above) == len(cells) == width and _is_header(above, dialect)
        if under_header and (any(numeric) or all(_MISSING.fullmatch(cell) for cell in filled)):
            return index
    raise FileError("it holds no table of numbers")


def _is_mostly_decimals(line: str) -> bool:
    """Whether this is a row, however damaged its separators are. A title has words, or a date."""
    rest = _DATE_OR_TIME.sub("", line[:2000])
    decimals, letters = len(re.findall(r"\d[.,]\d", rest)), sum(map(str.isalpha, rest))
    return decimals >= 2 and letters <= decimals


def _is_word(cell: str) -> bool:
    return bool(cell) and all(_Dialect(None, mark).number(cell) is None for mark in ".,")


def _is_header(cells: list[str], dialect: _Dialect) -> bool:
    return len(cells) > 1 and not any(dialect.numeric(cells))


def _grid_labels(body: list[Line], dialect: _Dialect) -> NDArray[Any] | None:
    """The first row's numbers, if it has no corner cell or a word there."""
    if len(body) < 2:
        return None
    first, second = dialect.split(body[0][1]), _typical(body[1:], dialect)[1]
    margin = _margin(second)
    if len(first) == len(second) - 1 and not dialect.delimiter:
        first.insert(0, "")
    if _margin(first) > margin and len(first) != len(second) > margin + 3:
        raise FileError(
            f"line {body[0][0]} has {len(first) - margin} cells, but the rows below it have "
            f"{len(second) - margin}"
        )
    if len(first) != len(second) or len(first) < margin + 3:
        return None
    # A word above a number, and beside numbers, is a corner. A fault is then in another cell.
    below = dialect.numeric(second[margin:])
    named = _is_word(first[margin]) and below[0] and sum(dialect.numeric(first)) > len(below) / 2
    if not (all(below) or named):
        return None
    if re.match(r"[-+.]?\d", first[margin]):  # A damaged number, not a word.
        return None
    corner, *labels = (dialect.number(cell) for cell in first[margin:])
    for index, label in enumerate(labels if named or not first[margin] else [], 1):
        if label is None or not np.isfinite(label):
            raise _bad_cell(body[0][0], index, first[margin + index], label, dialect)
    if (corner is not None and np.isfinite(corner)) or not all(
        isinstance(x, float) for x in labels
    ):
        return None
    return np.array(labels)


def _header_cells(line: str, dialect: _Dialect, margin: int, width: int) -> list[str] | None:
    """A line's cells, if there is one for each column. Scripts often separate them otherwise."""
    tight = re.sub(r"\s+(?=[(\[])", "", line)
    attempts = [dialect.split(line)[margin:], tight.split(), re.split(r"\s*[,;]\s*", line.strip())]
    return next((cells for cells in attempts if len(cells) == width), None)


def read_text(
    raw: bytes, encoding: str | None = None, decimal: str | None = None, *, gaps: bool = False
) -> Cells:
    """Find the table in a text file. With ``gaps``, cells without a number become NaN."""
    lines, comments = _sorted_lines(decode(raw, encoding))
    if not lines:
        raise FileError("it is empty")
    dialect = replace(_dialect(lines, decimal), gaps=gaps)
    start = _body_start(lines, dialect)
    labels = _grid_labels(lines[start:], dialect)
    body = lines[start + (labels is not None) :]
    top = _typical(body, dialect)[1]
    margin = min(_margin(dialect.split(line)) for _, line in body[:_LINES_COMPARED])
    width = len(top) - margin
    above = sorted(lines[:start] + [one for one in comments if one[0] < body[0][0]], reverse=True)
    found = (_header_cells(line, dialect, margin, width) for _, line in above[:200])
    headers = [cells for cells in found if cells and not all(dialect.numeric(cells))]
    # Under a header, a column with words in its first and last rows is a label or a time stamp.
    ends = [dialect.split(line)[margin:] for _, line in body[:3] + body[-3:]]
    wordy = [
        bool(headers) and all(i < len(row) and _is_word(row[i]) for row in ends)
        for i in range(width)
    ]
    cells = _rows(body, dialect, margin, [i for i in range(width) if not wordy[i]])
    cells.headers, cells.x_labels = headers, labels
    if labels is not None:
        cells.line = lines[start][0]
        first = dialect.split(lines[start][1])
        cells.corner = first[margin] if len(first) == len(top) else ""
    return cells
