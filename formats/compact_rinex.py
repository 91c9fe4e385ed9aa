"""Hatanaka decompression, by the program that the hatanaka package ships.

The package's own wrapper holds everything in memory, has no size limit and gives nothing for a file cut short.
"""

import io
import os
import re
import subprocess
import tempfile
from collections import Counter
from functools import partial
from importlib.resources import files
from itertools import islice
from typing import IO

from formats.unpack import PIECE_BYTES, limited
from gnss.records import InputError

# A lost line spoils its own epoch but shows only in a later one, so this many lines before a fault are left out too.
_SUSPECT_LINES = 200


def expand(limit_bytes: int, skipped: Counter[str], stored: IO[bytes], out: IO[bytes], is_whole: bool) -> None:
    """Writes the RINEX for as much of `stored` as is sound."""
    start = stored.seek(max(0, stored.seek(0, io.SEEK_END) - PIECE_BYTES))
    tail = stored.read()
    stored.truncate(start + tail.rfind(b"\n") + 1)
    complaint = _run(stored, out, limit_bytes)
    if complaint and b"truncated" not in complaint.partition(b"\n")[0]:
        place = re.search(rb"line +(\d+)", complaint)
        if place is None or int(place[1]) <= _SUSPECT_LINES:
            raise InputError("its Hatanaka data are damaged: fetch it again")
        stored.seek(0)
        stored.truncate(sum(map(len, islice(stored, int(place[1]) - _SUSPECT_LINES))))
        _run(stored, out, limit_bytes)
        if is_whole:
            skipped["damaged Hatanaka data, and all after it"] += 1
    elif is_whole and (complaint or not tail.endswith(b"\n")):
        skipped["record cut short"] += 1


def _run(stored: IO[bytes], out: IO[bytes], limit_bytes: int) -> bytes:
    """Returns the program's complaint, if it has one."""
    stored.flush()
    position = os.lseek(stored.fileno(), 0, os.SEEK_CUR)
    os.lseek(stored.fileno(), 0, os.SEEK_SET)
    out.truncate(out.seek(0))
    program = files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    with tempfile.TemporaryFile() as errors:
        with subprocess.Popen([str(program), "-"], stdin=stored, stdout=subprocess.PIPE, stderr=errors) as process:
            assert process.stdout is not None
            out.writelines(limited(iter(partial(process.stdout.read, PIECE_BYTES), b""), limit_bytes))
        os.lseek(stored.fileno(), position, os.SEEK_SET)  # where Python's buffer believes it to be
        errors.seek(0)
        return errors.read(2000).strip() or (b"failed" if process.returncode else b"")
