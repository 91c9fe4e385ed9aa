"""Helpers for tests of running services."""

import asyncio
import functools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

ROOT = Path(__file__).parents[2]
PATIENCE_S = 180
"""Only keeps a broken test from hanging."""


def asynchronous(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), PATIENCE_S))

    return run


async def until(condition):
    while not (result := condition()):  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    return result


def eventually(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return result


def processes_naming(folder):
    """The ids of processes that work in, or were started with, something under `folder`."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if str(folder) in (entry / "cmdline").read_text(errors="replace") + os.readlink(entry / "cwd"):
                found.append(int(entry.name))
    return found


@contextmanager
def python_process(*arguments, tmpdir=None, cwd=ROOT):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | ({"TMPDIR": str(tmpdir)} if tmpdir else {})
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ionocast(*arguments, **options):
    return python_process("-c", "from service.cli import main; main()", *arguments, **options)


def read_through(process, words):
    """The process's output up to the line that holds `words`."""
    text = ""
    while words not in text:
        line = process.stdout.readline()
        assert line, text + process.stderr.read()
        text += line
    return text


@contextmanager
def short_folder():
    """Short enough to hold a unix socket, which pytest's own may not be."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


def client(url):
    return httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=None)
