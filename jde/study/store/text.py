"""Text as other programs save it, and names as other programs would misread them."""

import codecs
import hashlib
import re

from jde.study.errors import Refusal

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FORMULA = re.compile(r"'*[=+\-@]")
_LONGEST_NAME = 150  # In bytes. File systems take 255.


def encoding(data: bytes) -> str:
    """The Unicode encoding that the first bytes show, or else UTF-8."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def decoded(data: bytes, where: object) -> tuple[str, bool]:
    """Returns the text of the file at `where`, with plain line ends, and whether its encoding is a guess."""
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise Refusal(
            f"{where} is a workbook or an archive; save it as CSV, or end an archive's name in .zip or .tgz"
        )
    name = encoding(data)
    try:
        content, is_guessed = data.decode(name), False
    except UnicodeDecodeError:
        if name != "utf-8":
            raise Refusal(f"{where} begins as {name.upper()} and breaks off; save it again") from None
        content, is_guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return content.replace("\ufeff", "").rstrip("\x1a\0"), is_guessed


def guarded(name: str) -> str:
    """A name for a CSV cell. An apostrophe keeps a spreadsheet from taking it for a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def file_name(name: str) -> str:
    """A name for one file, which leads into no other folder. If much is lost, a digest keeps names apart."""
    safe = re.sub(r"^\.|[^\w.=-]", "+", name)
    if re.fullmatch(r"[\w=][\w.=:+-]*", name) and len(safe.encode()) <= _LONGEST_NAME:
        return safe
    start = safe.encode()[:_LONGEST_NAME].decode(errors="ignore")
    return f"{start}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
