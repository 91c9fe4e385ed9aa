"""The bytes of a file, through gzip, bzip2, compress and zip, a piece at a time."""

import bz2
import io
import lzma
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO

import ncompress

from gnss.records import InputError

MAX_FILE_BYTES = 4 * 2**30
"""Decompressed. A day of every signal at 1 Hz is about 1.5 GiB."""
MAX_EXPANSION = 200
"""Decompressed over stored size, applied past EXPANSION_FLOOR_BYTES. Hatanaka with bzip2 reaches about 20."""
EXPANSION_FLOOR_BYTES = 32 * 2**20
MAX_LAYERS = 3
MAX_ZIP_MEMBERS = 10_000

HEAD_BYTES = 2**16
PIECE_BYTES = 2**19
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError, KeyError, OSError)


@dataclass(frozen=True, slots=True)
class Source:
    """A file, or one member of a zip archive."""

    path: Path
    member: str | None = None
    alone: bool = True
    """False for a member that shares its archive."""

    @property
    def name(self) -> str:
        return self.path.name if self.alone or self.member is None else PurePosixPath(self.member).name

    def __str__(self) -> str:
        return escaped(str(self.path) if self.alone else f"{self.path} ({self.member})")


def printable(text: str) -> str:
    """Outside text with anything but printable ASCII replaced, so that it is safe in a log or a header."""
    return "".join(char if " " <= char <= "~" else "?" for char in text)


def escaped(text: str) -> str:
    """The same for a terminal, where letters beyond ASCII may stay."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


@contextmanager
def naming(source: Source | Path) -> Iterator[None]:
    """Puts the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(escaped(f"{source}: {error}")) from None
    except OSError as error:
        raise InputError(escaped(f"{source}: cannot be read ({error.strerror or error})")) from None


def sources_in(path: Path) -> list[Source]:
    if path.is_dir():
        raise InputError("this is a folder: name the files in it")
    if not path.exists():
        raise InputError("no such file")
    if not path.is_file():
        raise InputError("this is a pipe or a device: save its content to a file first")
    with path.open("rb") as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return [Source(path)]
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
    except _ZIP_ERRORS:
        raise InputError("the zip archive is damaged or cut short: fetch it again") from None
    if not 0 < len(names) <= MAX_ZIP_MEMBERS:
        raise InputError(f"the zip archive holds {len(names)} files: expected 1 to {MAX_ZIP_MEMBERS}")
    return [Source(path, name, len(names) == 1) for name in sorted(names)]


def size_limit(source: Source) -> int:
    return min(MAX_FILE_BYTES, max(EXPANSION_FLOOR_BYTES, MAX_EXPANSION * source.path.stat().st_size))


def check_size(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"it is too large: past the limit of {limit_bytes // 2**20} MiB decompressed for this file; "
            "if it is genuine, decompress or split it"
        )


def limited(pieces: Iterable[bytes], limit_bytes: int) -> Iterator[bytes]:
    size_bytes = 0
    for piece in pieces:
        size_bytes += len(piece)
        check_size(size_bytes, limit_bytes)
        yield piece


def peek(pieces: Iterator[bytes], size_bytes: int) -> tuple[bytes, Iterator[bytes]]:
    """At least `size_bytes` from the start, if there are as many, and all the pieces again."""
    head = b""
    while len(head) < size_bytes and (piece := next(pieces, None)) is not None:
        head += piece
    return head, chain([head], pieces)


def read_pieces(source: Source, skipped: Counter[str]) -> Iterator[bytes]:
    """The decompressed content. Little more is decompressed than is asked for."""
    limit_bytes = size_limit(source)
    pieces = limited(_stored(source), limit_bytes)
    for _ in range(MAX_LAYERS + 1):
        head, pieces = peek(pieces, 10)
        if head.startswith(b"\x1f\x8b"):
            pieces = _inflate(pieces, partial(zlib.decompressobj, 31), skipped)
        elif head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
            pieces = _inflate(pieces, bz2.BZ2Decompressor, skipped)
        elif head.startswith(b"\x1f\x9d"):
            pieces = spooled(pieces, lambda stored, out, _: _uncompress(stored, out, limit_bytes))
        else:
            return pieces
        pieces = limited(pieces, limit_bytes)
    raise InputError(f"it is compressed more than {MAX_LAYERS} times over: decompress it first")


def _pieces_of(stream: IO[bytes]) -> Iterator[bytes]:
    yield stream.read(HEAD_BYTES)
    yield from iter(partial(stream.read, PIECE_BYTES), b"")


def _stored(source: Source) -> Iterator[bytes]:
    if source.member is None:
        with source.path.open("rb") as stream:
            yield from _pieces_of(stream)
        return
    try:
        with zipfile.ZipFile(source.path) as archive, archive.open(source.member) as member:
            yield from _pieces_of(member)
    except _ZIP_ERRORS:
        raise InputError("the zip archive is damaged, encrypted or of an unknown method: unzip it first") from None


def _inflate(
    pieces: Iterator[bytes], begin: "Callable[[], zlib._Decompress | bz2.BZ2Decompressor]", skipped: Counter[str]
) -> Iterator[bytes]:
    """Streams laid end to end are read as one. A cut one gives what it has; a corrupt one is refused."""
    inflater, size_bytes = begin(), HEAD_BYTES
    for stored in pieces:
        while True:
            if inflater.eof:
                if not (stored := stored.lstrip(b"\0")):
                    break
                inflater = begin()
            try:
                piece = inflater.decompress(stored, size_bytes)
            except (zlib.error, OSError):
                raise InputError("its compressed data are damaged: fetch it again") from None
            stored = inflater.unused_data if inflater.eof else getattr(inflater, "unconsumed_tail", b"")
            if piece:
                yield piece
                size_bytes = PIECE_BYTES
            elif not stored:
                break
    if not inflater.eof:
        skipped["compressed data cut short"] += 1


def spooled(pieces: Iterator[bytes], expand: Callable[[IO[bytes], IO[bytes], bool], None]) -> Iterator[bytes]:
    """Runs `expand(stored, out, is_whole)`, which cannot pause, through temporary files.

    It is run on the head alone first, since most readers of a file only want to know what it is.
    """
    head, pieces = peek(pieces, HEAD_BYTES // 2)
    done_bytes = 0
    for is_whole in (False, True) if len(head) >= HEAD_BYTES // 2 else (True,):
        with tempfile.TemporaryFile() as out:
            with tempfile.TemporaryFile() as stored:
                stored.writelines(pieces if is_whole else [head[:HEAD_BYTES]])
                stored.seek(0)
                expand(stored, out, is_whole)
            size_bytes = out.seek(0, io.SEEK_END)
            out.seek(done_bytes)
            if is_whole:
                yield from _pieces_of(out)
            else:
                done_bytes = min(size_bytes * 3 // 4, PIECE_BYTES)  # the end is spoilt by the cut
                yield out.read(done_bytes)


class _LimitedWriter:
    def __init__(self, out: IO[bytes], limit_bytes: int) -> None:
        self._out, self._limit_bytes, self.size_bytes = out, limit_bytes, 0

    def write(self, piece: bytes) -> int:
        self.size_bytes += len(piece)
        return self._out.write(piece) if self.size_bytes <= self._limit_bytes else len(piece)


class _ReaderUntilFull:
    """Ends the input once the output is past its limit: an exception would have to cross C++ code."""

    def __init__(self, stored: IO[bytes], writer: _LimitedWriter, limit_bytes: int) -> None:
        self._stored, self._writer, self._limit_bytes = stored, writer, limit_bytes

    def read(self, size_bytes: int) -> bytes:
        return self._stored.read(size_bytes) if self._writer.size_bytes <= self._limit_bytes else b""


def _uncompress(stored: IO[bytes], out: IO[bytes], limit_bytes: int) -> None:
    writer = _LimitedWriter(out, limit_bytes)
    try:
        ncompress.decompress(_ReaderUntilFull(stored, writer, limit_bytes), writer)
    except ValueError:
        raise InputError("its compressed data are damaged: fetch it again") from None
    check_size(writer.size_bytes, limit_bytes)
