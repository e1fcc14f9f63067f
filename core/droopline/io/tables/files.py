"""Users' files as bytes and as text: size limits, archives and encodings."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import chardet

from droopline.errors import InputError, Problem

MIB = 2**20
MAX_FILE_BYTES = 2048 * MIB
MAX_ZIP_MEMBERS = 10_000
MAX_EXPANSION = 200
# A small archive of zeros packs better than MAX_EXPANSION, and is harmless.
ALWAYS_EXPANDED_BYTES = 64 * MIB

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Source:
    """The bytes of one file or archive member, and what was assumed in reading them."""

    file: str
    data: bytes = field(repr=False)
    warnings: list[str] = field(default_factory=list)

    def refusal(self, fault: str, cure: str, place: str = "") -> InputError:
        """The error for a fault that stops the reading of this file."""
        return InputError(Problem(self.file, place, fault, cure))

    def warn(self, text: str) -> None:
        """Note an assumption, once."""
        if (warning := f"{self.file}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def utf8(self) -> bytes:
        """The text as UTF-8 with plain line ends. Raises InputError if it is no text."""
        found = chardet.detect(self.data, include_encodings=_ENCODINGS, max_bytes=MAX_FILE_BYTES)
        if found["encoding"] is None:
            raise self.refusal("this is not text", "Save it as CSV, xlsx or Parquet")
        text = self.data.decode(found["encoding"], errors="replace")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise self.refusal("a NUL byte stands in the text", "Remove it", f"line {line}")
        if not text.isascii() and (found["encoding"] == "Windows-1252" or "\ufffd" in text):
            self.warn("not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8")
        return text.encode().replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    @property
    def is_zip(self) -> bool:
        """Every xlsx workbook is one too."""
        return self.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    @property
    def is_parquet(self) -> bool:
        return self.data.startswith(b"PAR1")

    @property
    def is_markup(self) -> bool:
        """Whether it begins as XML and HTML do, after any byte-order mark."""
        return re.match(rb"[\s\0\xbb\xbf\xef\xfe\xff]*<", self.data) is not None


def read_source(path: str | Path, limit_bytes: int = MAX_FILE_BYTES) -> Source:
    """A file's bytes as they are on disk."""
    path = Path(path)
    try:
        if not path.is_file():
            fault = "this is not a file" if path.exists() else "there is no such file"
            raise InputError(Problem(str(path), "", fault, "Correct the path"))
        if path.stat().st_size > limit_bytes:
            fault = f"the file is larger than the limit of {limit_bytes // MIB} MiB"
            raise InputError(Problem(str(path), "", fault, "Split it, or check the path"))
        return Source(str(path), path.read_bytes())
    except OSError as error:
        fault = f"it cannot be read ({error.strerror})"
        raise InputError(Problem(str(path), "", fault, "Check the path and its rights")) from None


def read_text(path: str | Path) -> str:
    """A text file in UTF-8, UTF-16 or the Windows code page, with plain line ends."""
    return read_source(path).utf8().decode()


def unpacked(source: Source) -> Iterator[Source]:
    """The files inside a zip or gzip archive; any other file, a workbook too, as it is."""
    limit_bytes = min(max(MAX_EXPANSION * len(source.data), ALWAYS_EXPANDED_BYTES), MAX_FILE_BYTES)
    try:
        if source.data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(source.data)).read(limit_bytes + 1)
            _check_expansion(source, len(data), limit_bytes)
            yield replace(source, data=data)
        elif source.is_zip:
            yield from _members(source, limit_bytes)
        else:
            yield source
    except _DAMAGE as error:
        raise source.refusal(f"the archive cannot be read ({error})", "Export it again") from None


def only_file(packed: Source) -> Source:
    """The file itself, or the one file in this archive. Raises InputError."""
    if len(sources := list(unpacked(packed))) != 1:
        raise packed.refusal(f"the archive holds {len(sources)} files", "Unpack the table")
    return sources[0]


def _members(source: Source, limit_bytes: int) -> Iterator[Source]:
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    members = archive.infolist()
    if len(members) > MAX_ZIP_MEMBERS:
        raise source.refusal(f"the archive holds over {MAX_ZIP_MEMBERS} files", "Split it")
    # zipfile never gives more than the size that a member declares.
    _check_expansion(source, sum(member.file_size for member in members), limit_bytes)
    if "[Content_Types].xml" in archive.namelist():
        yield source
        return
    for member in members:
        hidden = member.filename.startswith("__MACOSX") or Path(member.filename).name[:1] == "."
        if not (member.is_dir() or hidden):
            name = f"{source.file}/{member.filename}"
            inner = replace(source, file=name, data=archive.read(member))
            if inner.is_zip:
                raise inner.refusal("this is an archive or workbook inside an archive", "Unpack it")
            yield inner


def _check_expansion(source: Source, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        fault = f"the archive expands past its limit of {limit_bytes // MIB} MiB"
        raise source.refusal(fault, "If you trust it, unpack it yourself")
