"""Users' files as bytes and as text: size limits, archives and encodings."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from droopline.errors import InputError, Problem

MIB = 2**20
MAX_FILE_BYTES = 2048 * MIB
MAX_ZIP_MEMBERS = 10_000
MAX_EXPANSION = 200
# A small archive of zeros packs better than MAX_EXPANSION, and is harmless.
ALWAYS_EXPANDED_BYTES = 64 * MIB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_IN_TEXT = bytes([*range(9), *range(14, 26)])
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

    def utf8(self, declared: str = "") -> bytes:
        """The text as UTF-8 with plain line ends. `declared` is a code page that the file names."""
        data = self.data.removeprefix(codecs.BOM_UTF8)
        if not data.isascii() or b"\0" in data[:4]:
            data = self._decoded(data, declared).encode()
        if b"\0" in data:
            data = self._without_nuls(data)
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def _without_nuls(self, data: bytes) -> bytes:
        """Editors and loggers leave a few in text, or pad its end with them."""
        data = data.rstrip(b"\0")
        controls = len(data) - len(data.translate(None, _NOT_IN_TEXT))
        if controls >= min(max(8, len(data) / 100), len(data) / 8):
            raise self.refusal("this is not text", "Save it as CSV, xlsx or Parquet")
        if inside := re.search(rb"\0(?<=[\d.]\0)\0*+[\d.]", data):
            line = data.count(b"\n", 0, inside.start()) + 1
            fault = "a NUL byte stands inside a number, and may have replaced a digit"
            raise self.refusal(fault, "Type the number again", f"line {line}")
        self.warn("its NUL bytes are left out")
        return data.replace(b"\0", b"")

    def _decoded(self, data: bytes, declared: str) -> str:
        encoding = _wide_encoding(data) or declared or "utf-8"
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            if encoding.lower() != "utf-8":
                raise self.refusal(f"this is not valid {encoding}", "Save it as UTF-8") from None
        self.warn("not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8")
        return data.decode("utf-8", errors="droopline.cp1252")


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
            yield Source(source.file, data, source.warnings)
        elif is_zip(source):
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


def is_zip(source: Source) -> bool:
    """Whether this is a zip archive, as every xlsx workbook is."""
    return source.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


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
            inner = Source(
                f"{source.file}/{member.filename}", archive.read(member), source.warnings
            )
            if is_zip(inner):
                raise inner.refusal("this is an archive or workbook inside an archive", "Unpack it")
            yield inner


def _check_expansion(source: Source, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise source.refusal(
            f"the archive expands past its limit of {limit_bytes // MIB} MiB",
            "If you trust it, unpack it yourself",
        )


def _wide_encoding(data: bytes) -> str:
    """UTF-16 or UTF-32 by its mark, or UTF-16 by the zero bytes of its first two letters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else ""


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    # Byte by byte, so that one stray letter does not spoil the rest of a UTF-8 file.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("droopline.cp1252", _as_cp1252)
