"""Files that people type or save from a spreadsheet, as text and as TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from formats.unpack import naming
from gnss.records import InputError

MAX_TEXT_BYTES = 2**20

BACKSLASH_FIX = "write paths with / between folders, and put any other text that holds a backslash in 'single quotes'"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ACCENTED_LOGIN = re.compile(
    r"""(?:(?:username|password)\s*=\s*(?:"[^"]*|'[^']*)|://[^\s,;|"']*)[^\x00-\x7f\xa0\u2019\u201d]""", re.IGNORECASE
)
_SYNTAX_FIXES = (
    (r"^[^\"'#]*[\u2018-\u201f\xab\xbb]|=\s*\"[^\"]*[\u201c\u201d]", 'replace the curly quotes with straight ones, "'),
    (r"\"[^\"]*\\", f"a backslash in double quotes starts an escape: {BACKSLASH_FIX}"),
    (r"^[^\"'#]*[\xa0\u2000-\u200b\u202f\u3000\ufeff]", "replace the no-break or invisible space with a plain one"),
    (r"=\s*[\u2212\u2013]", "write the minus sign as a plain -"),
    (r"=\s*[-+]?[0-9][0-9.]*[,' ][0-9]", "write the number with a decimal point and no thousands separators"),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r"^\s*(;|//)", "start a comment with #"),
    (r"^\s*[^\s=\[#][^=]*$", "write key = value, or start a comment with #"),
    (r"=\s*(#|$)", "give the key a value, or remove the line"),
    (r"=\s*[^\s\"'\[{]", 'put text in "double quotes", and write a number plainly and without a unit, as in 0.5'),
)


def read_text(path: Path) -> str:
    """With LF line ends. Text that is not Unicode is read as Windows-1252, which covers Latin-1."""
    with naming(path):
        with path.open("rb") as stream:
            data = stream.read(MAX_TEXT_BYTES + 1)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
            raise InputError("this is a workbook, a document or an archive: save it as plain text or CSV")
        if len(data) > MAX_TEXT_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_TEXT_BYTES} bytes: check that it is the right file")
        text = re.sub(r"\r+\n|\r", "\n", _decode(data)).lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            raise InputError("this is not a text file: save it as UTF-8 text")
        return text


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"it starts as {encoding.upper()} but is damaged: save it again as UTF-8") from None
    text = data.decode("cp1252", "replace")
    for number, line in enumerate(re.split(r"\r*\n|\r", text), start=1):
        if not line.lstrip().startswith("#") and _ACCENTED_LOGIN.search(line[:1000]):
            raise InputError(
                f"line {number}: a login or URL holds a letter beyond ASCII, which depends on the code page: "
                "save the file as UTF-8"
            )
    return text


def read_toml(path: Path) -> dict[str, Any]:
    """With keys in lower case. A syntax error never quotes its line, which may hold a password."""
    text = read_text(path)
    try:
        with naming(path):
            document: dict[str, Any] = _lower_keys(tomllib.loads(text))
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_syntax(str(error), text.rstrip().split(chr(10)))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or too deeply nested: check that it is the right file") from None
    return document


def _explain_syntax(message: str, lines: list[str]) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1]
    if message.startswith("Cannot"):
        fix = "this is given twice: remove one, and start each station with its own [[station]]"
    else:
        fixes = (fix for pattern, fix in _SYNTAX_FIXES if re.search(pattern, line[:1000]))
        fix = next(fixes, "check the quotes, commas and brackets here and just above")
    key = re.match(r"\s*(\w{1,40})\s*=", line)
    return f"line {number}{f', {key[1]}' if key else ''}: not valid TOML: {fix}"


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise InputError(f"the key {key!r} is also given in another letter case: write it one way throughout")
        lowered[key.lower()] = _lower_keys(item)
    return lowered
