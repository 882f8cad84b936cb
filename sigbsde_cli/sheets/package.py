"""What the zip file of a workbook tells and openpyxl does not, or only after reading all of it."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from ..errors import InputError

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_ROW = re.compile(rb"<(?:\w+:)?row\b([^>]*)(?<!/)>")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v>[^<]|is>)")
_NUMBER = re.compile(rb"""<(?:\w+:)?c\b(?![^>]*\bt=["'][sib])[^>]*>(?:<[^v>]*>[^<]*)*<(?:\w+:)?v>[-\d]""")
_FORMULA = re.compile(
    rb"""<(?:\w+:)?c\b[^>]*?\br=["'](\w+)["'][^>]*>\s*<(?:\w+:)?f\b(.*?)</(?:\w+:)?c>""", re.S
)
_RESULT = re.compile(rb"<(?:\w+:)?v>([^<]*)")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""\bhidden=["'](?:1|true)""")


def require_unpacked(path: Path, limit: int) -> None:
    """Python's zipfile never gives more of a member than its stated size."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(f"it unpacks to {size / 2**20:,.0f} MB, over the limit of {limit // 2**20:,} MB.")


@dataclass
class Survey:
    """Of one sheet."""

    rows: int = 0
    cells: int = 0
    hidden: int = 0
    has_numbers: bool = False
    results: dict[str, bytes] = field(default_factory=dict)
    """What is stored for each formula, by its cell."""
    merged: list[str] = field(default_factory=list)
    """Ranges such as B2:B3."""


class Package:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        from defusedxml.ElementTree import fromstring

        self._archive = archive
        links = fromstring(archive.read("_rels/.rels"))
        main = PurePosixPath(
            next(x.get("Target") for x in links if x.get("Type").endswith("/officeDocument"))
        )
        text = archive.read(str(main).lstrip("/"))
        links = fromstring(archive.read(f"{main.parent}/_rels/{main.name}.rels".lstrip("/")))
        parts = {x.get("Id"): x.get("Target") for x in links if x.get("Type").endswith("/worksheet")}
        self._is_strict = _STRICT in text
        self.asks_to_be_computed = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", text))
        self.counts_from_1904 = bool(re.search(rb"""date1904=["'](1|true)""", text))
        self.members: dict[str, str] = {}
        self.visible: list[str] = []
        for sheet in fromstring(text).iterfind(".//{*}sheet"):
            if part := parts.get(next(x for key, x in sheet.items() if key.endswith("}id"))):
                self.members[sheet.get("name")] = str(main.parent / part).lstrip("/")
                if sheet.get("state", "visible") == "visible":
                    self.visible.append(sheet.get("name"))

    def _rows(self, name: str) -> Iterator[bytes]:
        with self._archive.open(self.members[name]) as member:
            rest = b""
            while chunk := member.read(max(len(rest), 1 << 20)):
                *rows, rest = _ROW_END.split(rest + chunk)
                yield from rows
            yield rest

    def survey(self, name: str, most_rows: int, most_cells: int) -> Survey:
        """It stops as soon as it is past a limit."""
        found = Survey()
        for row in self._rows(name):
            if b"mergeCell" in row:
                found.merged += [span.decode() for span in _MERGED.findall(row)]
            if b"f>" in row or b"f " in row:
                for cell, rest in _FORMULA.findall(row):
                    found.results[cell.decode()] = b"".join(_RESULT.findall(rest))
            if count := len(_VALUE.findall(row)):
                found.rows = found.rows + 1
                found.cells = found.cells + count
                found.hidden += b"hidden" in row and any(map(_HIDDEN.search, _ROW.findall(row)))
                found.has_numbers = found.has_numbers or (found.rows > 1 and bool(_NUMBER.search(row)))
            if found.rows > most_rows or found.cells > most_cells:
                break
        return found

    def as_usual(self) -> io.BytesIO | None:
        """Strict Open XML differs from the usual kind in its namespaces, which openpyxl insists on."""
        if not self._is_strict:
            return None
        with zipfile.ZipFile(out := io.BytesIO(), "w") as copy:
            for name in self._archive.namelist():
                usual = re.sub(
                    re.escape(_STRICT) + rb"(\w+)/", _USUAL + rb"\1/2006/", self._archive.read(name)
                )
                copy.writestr(name, usual)
        return out
