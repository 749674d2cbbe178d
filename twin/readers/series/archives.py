"""Unpacking zip and gzip in memory, within the limit on a file's size."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from twin.errors import InputError
from twin.limits import MAX_ARCHIVE_FILES, MAX_FILE_BYTES
from twin.readers.series.cells import too_large

_PIECE_BYTES = 2**20


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn a library's failure into an InputError. A damaged file can fail in any way."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the {kind} is damaged ({type(error).__name__}); download or save it again"
        ) from None


class Unpacker:
    """Unpacks a file and the archives inside it, which all count towards one limit.

    The bytes are counted as they come out, since the sizes that an archive declares may be false.
    """

    def __init__(self) -> None:
        self._bytes = 0
        self._files = 0

    def gunzip(self, data: bytes) -> bytes:
        """The content of a gzip file."""
        with damage_reported("gzip file"), gzip.open(io.BytesIO(data)) as stream:
            return self._read(stream)

    def unzip(self, data: bytes) -> dict[str, bytes]:
        """The files of a zip archive, by name."""
        self._files += data.count(b"PK\x01\x02")  # which starts each entry of its directory
        if self._files > MAX_ARCHIVE_FILES:
            raise InputError(
                f"the archive holds more than {MAX_ARCHIVE_FILES:,} files; "
                "unpack the one that you need"
            )
        files: dict[str, bytes] = {}
        with damage_reported("archive or workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            declared = self._bytes + sum(member.file_size for member in members)
            if declared > MAX_FILE_BYTES:
                raise too_large("unpacks to", declared)
            for member in members:
                _check_member(member, files)
                with archive.open(member) as stream:
                    files[member.filename] = self._read(stream)
        return files

    def _read(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        content = io.BytesIO()
        for piece in iter(lambda: stream.read(_PIECE_BYTES), b""):
            self._bytes += len(piece)
            if self._bytes > MAX_FILE_BYTES:
                raise too_large("unpacks to at least", self._bytes)
            content.write(piece)
        return content.getvalue()


def _check_member(member: zipfile.ZipInfo, earlier: dict[str, bytes]) -> None:
    name = member.filename[:80]
    if member.filename in earlier:
        raise InputError(f"the archive has two files named {name!r}; unpack the one that you need")
    if member.flag_bits & 1:
        raise InputError(f"{name!r} in the archive needs a password; unpack it first")
    # zipfile cannot unpack the other methods piece by piece, so their size could not be limited.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name!r} in the archive is packed in an unusual way; unpack it first")
