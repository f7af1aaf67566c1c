"""The data files of SAS, Stata and SPSS, as rows with their value labels."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any

from rarlab.analysis.logs import decoding, limits, transport
from rarlab.analysis.logs.sheets import Cells, Sheet
from rarlab.analysis.logs.values import Labelled, Unreadable, Withheld, as_typed, text_of

TRANSPORT = "SAS transport"
# For each format, how its files begin, and pyreadstat's function for it.
_FORMATS = {
    TRANSPORT: (rb"HEADER RECORD\*{7}LIB", "read_xport"),
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "read_dta"),
    "SPSS": (rb"\$FL[23]", "read_sav"),
}
_BYTE_FOR_BYTE = "ISO-8859-1"
_BATCH = 100  # columns; pyreadstat sets 0.8 MB aside for each if the file states no count of rows


def format_of(data: bytes) -> str | None:
    """Return the name of the format that a file is in, if it is one of these."""
    return next((name for name, (start, _) in _FORMATS.items() if re.match(start, data)), None)


def sheets_of(data: bytes, form: str, encoding: str | None, notes: list[str]) -> dict[str, Sheet]:
    """Return the data sets by name. Only a transport file has names, or more than one."""
    members = transport.members(data) if form == TRANSPORT else {"": data}
    return {name: Sheet(_DataSet(x, form, encoding, notes).rows) for name, x in members.items()}


class _DataSet:
    """One table. If pyreadstat cannot decode its text, that is taken as bytes and decoded here."""

    def __init__(self, data: bytes, form: str, encoding: str | None, notes: list[str]) -> None:
        self.data, self.form, self.encoding, self.notes = data, form, encoding, notes
        self.as_bytes = bool(encoding)
        self.about: Any = self._described()
        self.width = len(self.about.column_names)
        self.row_bytes = sum(self.about.variable_storage_width.values())
        if not self.width or not self.row_bytes:
            raise self._cut_short()
        # The rows that it has at least, or None if only reading them can tell.
        self.count: int | None = self.about.number_rows
        if form == TRANSPORT:
            self.count = transport.rows_in(data, self.row_bytes)

    def rows(self) -> Cells:
        """Yield the header, and then the rows. A value that is declared missing is blank."""
        yield 0, [self._decoded(name) for name in self.about.column_names]
        if self.count is None:
            self.count = len(self._columns(range(1))[0])
        self._check_size(self.count)
        step = self.width if self.about.number_rows else _BATCH
        columns = []
        for start in range(0, self.width, step):
            columns += self._columns(range(self.width)[start : start + step])
        found = max(map(len, columns))
        self._check_size(found)
        if found < (self.about.number_rows or 0):
            raise self._cut_short()
        lost = Unreadable.because("\ufffd", "which is not valid text: save the file as CSV")
        yield from enumerate(zip_longest(*columns, fillvalue=lost), 1)

    def _described(self) -> Any:
        try:
            return self._read(metadataonly=True)[1]
        except Exception as error:  # its own errors, and those of decoding
            if self.as_bytes:
                raise self._damaged(error) from error
        self.as_bytes = True
        return self._described()

    def _take_text_as_bytes(self) -> None:
        declared = self.about.file_encoding
        # Older programs declare UTF-8 or ASCII, and then write in the computer's code page.
        if declared and declared not in ("UTF-8", "US-ASCII") and decoding.is_known(declared):
            self.encoding = declared
        self.as_bytes = True
        self.about = self._described()

    def _columns(self, places: range) -> list[Sequence[Any]]:
        """Return some columns, of which one that cannot be read must not spoil the others."""
        from pyreadstat import PyreadstatError

        try:
            return self._read_columns(places)
        except Exception as error:
            of_dates = isinstance(error, OverflowError | PyreadstatError)
            if not of_dates and not self.as_bytes:
                self._take_text_as_bytes()
                return self._columns(places)
            if not of_dates and not isinstance(error, UnicodeDecodeError):
                raise self._damaged(error) from error
        if len(places) > 1:
            half = len(places) // 2
            return [*self._columns(places[:half]), *self._columns(places[half:])]
        if not of_dates:  # Stata's long strings, which pyreadstat always takes as UTF-8
            return [[]]
        try:
            [numbers] = self._read_columns(places, disable_datetime_conversion=True)
        except Exception as error:
            raise self._damaged(error) from error
        return [_with_impossible_date_marked(numbers)]

    def _read_columns(self, places: range, **options: Any) -> list[Sequence[Any]]:
        names = [self.about.column_names[at] for at in places]
        most = min(
            limits.MOST_ROWS,
            limits.MOST_CELLS // self.width,
            limits.MOST_UNPACKED // self.row_bytes,
        )
        wanted = names if len(names) < self.width else None
        found, about = self._read(usecols=wanted, row_limit=most + 1, **options)
        gaps = [name for name in names if None in found.get(name, ())]
        if gaps and self.form != TRANSPORT:
            found |= self._with_declared_marked({name: found[name] for name in gaps}, most + 1)
        return [self._cells(found[name], name, about) for name in names if name in found]

    def _with_declared_marked(self, columns: dict[str, Any], rows: int) -> dict[str, list[Any]]:
        """Tell values that are declared missing from empty cells, which `blank=` would fill."""
        stored, _ = self._read(
            usecols=list(columns),
            row_limit=rows,
            user_missing=True,
            disable_datetime_conversion=True,
        )
        return {
            name: [
                Withheld() if value is None and text_of(code) else value
                for value, code in zip(values, stored[name], strict=True)
            ]
            for name, values in columns.items()
        }

    def _cells(self, values: Sequence[Any], name: str, about: Any) -> list[Any]:
        stored_as = about.readstat_variable_types[name]
        cells: dict[Any, Any] = {}
        if stored_as == "float":
            cells = {value: as_typed(value) for value in set(values) - {None}}
        elif stored_as == "string" and self.as_bytes:
            cells = {value: self._decoded(value) for value in set(values)}
        for code, label in about.variable_value_labels.get(name, {}).items():
            text = text_of(self._decoded(label))
            if isinstance(text, Unreadable):
                cells[code] = text
            elif text:
                cells[code] = Labelled(text)
                cells[code].code = text_of(self._decoded(code))
        return [cells.get(value, value) for value in values]

    def _decoded(self, value: Any) -> Any:
        if self.as_bytes and isinstance(value, str):
            with suppress(UnicodeEncodeError):  # a long string of Stata's is decoded already
                data = value.encode(_BYTE_FOR_BYTE)
                return decoding.text_of_cell(data, self.encoding, self.notes)
        return value

    def _read(self, **options: Any) -> Any:
        import pyreadstat

        reader = getattr(pyreadstat, _FORMATS[self.form][1])
        encoding = _BYTE_FOR_BYTE if self.as_bytes else None
        return reader(io.BytesIO(self.data), encoding=encoding, output_format="dict", **options)

    def _check_size(self, rows: int) -> None:
        limits.check(rows=rows, cells=rows * self.width, unpacked=rows * self.row_bytes)

    def _cut_short(self) -> ValueError:
        return ValueError(f"the {self.form} file is empty, or is cut short: export it again")

    def _damaged(self, error: Exception) -> ValueError:
        return ValueError(
            f"the {self.form} file is damaged or cut short ({error}): export it again, or save it "
            "as CSV"
        )


def _with_impossible_date_marked(values: Sequence[Any]) -> list[Any]:
    """Return dates as the numbers that are stored, of which the largest is beyond the calendar."""
    worst = max((x for x in values if isinstance(x, int | float)), key=abs, default=None)
    if worst is None:
        return list(values)
    marked = Unreadable.because(text_of(worst), "which is not a possible date: correct it")
    return [marked if value == worst else value for value in values]
