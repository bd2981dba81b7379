"""The input of every format's reader: a file's text, in whatever encoding it was saved."""

import codecs
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from roundtable.topology import limits
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats.tables import Table, split

_COMMENTS = re.compile(r"(?:\s++|#[^\n]*+)*+")


# UTF-32's little-endian mark begins with UTF-16's, so it has to be tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"BZh9": "compressed with bzip2; unpack it first",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""")


@dataclass
class Source:
    """A file's text, with what the user asked for and a place to note mistakes."""

    text: str
    name: str
    """The topology's name, unless the file gives one."""
    suffix: str
    """The file's extension, in lower case."""
    findings: Findings
    cost: str | None = None
    format: str | None = None
    """The format that the user named, or None if it is to be detected."""

    @cached_property
    def head(self) -> str:
        """The beginning of the text, after any comments."""
        start = comments.end() if (comments := _COMMENTS.match(self.text)) else 0
        return self.text[start : start + 4000]

    @cached_property
    def table(self) -> Table:
        """The text as rows of cells, split by the likeliest delimiter."""
        return split(self.text, self.suffix, self.findings)


def read_text(path: Path, findings: Findings) -> str:
    """Returns a file's text, with plain newlines."""
    text = _decode(_read_bytes(path, findings), findings)
    if "\0" in text:
        findings.fail(None, "it holds a NUL byte, so it is not a text file")
    # Concatenated files have a byte-order mark at each join. DOS tools end a file with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")
    if text.startswith("```") and text.rstrip().endswith("\n```"):  # Pasted from Markdown.
        return text[text.index("\n") : text.rindex("```")]
    return text


def _read_bytes(path: Path, findings: Findings) -> bytes:
    too_large = f"larger than {limits.FILE_BYTES // 2**20} MiB, which is the limit"
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            findings.fail(None, too_large)
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)  # stat() cannot tell the size of a pipe.
    except OSError as error:
        findings.fail(None, f"cannot read it: {error.strerror}")
    if len(data) > limits.FILE_BYTES:
        findings.fail(None, too_large)
    return data


def _decode(data: bytes, findings: Findings) -> str:
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            findings.fail(None, f"this file is {kind}")
    if encoding := _marked_encoding(data):
        try:
            return data.decode(encoding)
        except (LookupError, ValueError) as error:
            bad = error.start if isinstance(error, UnicodeDecodeError) else 0
            cause = f"the file is marked as {encoding} but cannot be read so; save it as UTF-8"
            findings.fail(data.count(b"\n", 0, bad) + 1, cause)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        return _from_code_page(data, error.start, findings)


def _marked_encoding(data: bytes) -> str | None:
    """Returns the encoding that a byte-order mark, zero bytes or an XML declaration points to."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a byte-order mark still has a zero byte beside each ASCII character.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    # Editors leave a stale UTF declaration behind when they save in another encoding.
    if (declared := _XML_ENCODING.match(data)) and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _from_code_page(data: bytes, first_bad: int, findings: Findings) -> str:
    """Decodes a file that is not UTF-8 as Windows-1252.

    That is only a guess, as no file names its code page, so a warning shows a sample of the result.
    """
    line = data.count(b"\n", 0, first_bad) + 1
    if not data.decode(errors="ignore").isascii():
        findings.fail(line, "this line is not UTF-8, though others are; save it all as UTF-8")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        findings.fail(line, "the encoding is neither UTF-8 nor Windows-1252; save it as UTF-8")
    around = text[max(0, first_bad - 20) : first_bad].rpartition("\n")[2]
    around += text[first_bad : first_bad + 20].splitlines()[0]
    findings.warn(
        line,
        f"not UTF-8, so read as Windows-1252: {shown(around.strip())}; "
        "if that is wrong, save the file as UTF-8",
    )
    return text
