"""Finding the shipped YAML files, and reading text however it was saved."""

import codecs
import contextlib
from pathlib import Path

from .errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds conf/ and experiments/ inside the package; a clone holds them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _ROOT / "conf"
GROUPS = {
    "problem": CONF / "problem",
    "solver": CONF / "solver",
    "trade": CONF / "trade",
    "experiment": _ROOT / "experiments",
}

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def shipped(group: str) -> dict[str, Path]:
    """The built-in problems, solvers or experiments, by name."""
    return {path.stem: path for path in sorted(GROUPS[group].glob("*.yaml"))}


def locate(group: str, source: str | Path) -> Path:
    """The file that a built-in name or a path stands for."""
    known = shipped(group)
    if isinstance(source, str) and source in known:
        return known[source]
    path = Path(source).expanduser()
    if path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{source}: no such file.")
    raise InputError(f"Unknown {group} '{source}'. {suggest(source, known)}")


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with plain newlines."""
    if path.is_dir():
        raise InputError("this is a folder; give a file.")
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(raw) > limit:
        raise InputError(f"the file is larger than the limit of {limit // 1024:,} KB.")
    return plain_text(raw.decode(encoding_of(raw)))


def plain_text(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(raw: bytes, whole: bool = True) -> str:
    """`raw` is the whole file, or its beginning."""
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw:  # UTF-16 without a mark: ASCII leaves every other byte zero
        encodings = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        with contextlib.suppress(UnicodeError):
            if "\0" not in codecs.getincrementaldecoder(encoding)().decode(raw, whole):
                return encoding
    raise InputError("this is not text in UTF-8, UTF-16 or cp1252. Save it as plain UTF-8 text.")
