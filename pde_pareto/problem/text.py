"""From bytes to TOML, however an editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from pde_pareto.errors import ProblemError
from pde_pareto.problem import advice

MAX_BYTES = 1_000_000
MAX_DEPTH = 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PATH = re.compile(
    r"""((?:^|[{,.])[ \t]*["']?(?:file|facets)["']?[ \t]*=[ \t]*")([^"\n]*)""", re.I | re.M
)
_BOOLEAN = re.compile(r"=[ \t]*(?:true|false)(?=[ \t]*(?:$|[#,}]))", re.I | re.M)
_HINTS = {
    r"[\N{LEFT SINGLE QUOTATION MARK}-\N{DOUBLE LOW-9 QUOTATION MARK}]": 'Use plain quotes: ".',
    r"\d,\d": "Write decimals with a point, not a comma: 0.5.",
    r"[=\[, -]\.\d|\d\.(?!\d)": "Put a digit on each side of a decimal point: 0.5, 2.0.",
    rf"""=[^"']*{advice.WITH_UNIT}""": advice.UNITS,
    r"""=[^"']*[^\W\d][^"']*$""": 'Put names and expressions in quotes: "2*k".',
}


def encoding_of(content: bytes) -> str:
    """What a byte-order mark says, else UTF-16 or UTF-8 if they fit, else Windows-1252."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decoded(content: bytes) -> str:
    return content.decode(encoding_of(content), errors="replace").lstrip("\ufeff")


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def parse_toml(content: bytes) -> dict[str, Any]:
    if content.lstrip().startswith((b"$MeshFormat", b"<?xml", b"<Xdmf")):
        raise ProblemError("This is a mesh. `pde-pareto init MESH` writes a problem file for it.")
    if len(content) > MAX_BYTES:
        raise ProblemError(f"The file is larger than the limit of {MAX_BYTES:,} bytes.")
    text = _as_meant(decoded(content))
    if re.search(r"[\0-\x08]", text):
        raise ProblemError("This is not a text file. A problem file is written in TOML.")
    too_deep = ProblemError(f"Tables or lists are nested deeper than the limit of {MAX_DEPTH}.")
    # The reader's memory grows with the square of a dotted key's length.
    if re.search(r"""^[ \t\[]*(?:(?:[\w-]++|"[^"\n]*"|'[^'\n]*') *\. *){100}""", text, re.M):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ProblemError(_explained(str(error), text)) from None
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        nests = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for nest in nests for item in nest if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _as_meant(text: str) -> str:
    """Accept what TOML forbids but can mean one thing only. Line numbers stay."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\0\x1a")
    text = re.sub(r"[^\S\n\t]", " ", text).replace("\N{ZERO WIDTH SPACE}", "")
    text = _BOOLEAN.sub(lambda match: match[0].lower(), text)
    # In "meshes\new.msh" the backslash is no escape.
    separator = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")
    text = _PATH.sub(lambda match: match[1] + separator.sub("/", match[2]), text)
    return "\n".join(map(_with_quoted_keys, text.split("\n")))


def _with_quoted_keys(line: str) -> str:
    """TOML wants quotes around a key that is not ASCII. Outside strings, such a word is a key."""
    if line.isascii():
        return line

    def quoted(match: re.Match[str]) -> str:
        word = match["key"]
        return match[0] if word is None or word.isascii() else f'"{word}"'

    strings = r""""(?:[^"\\]|\\.)*+"?|'[^']*+'?|#.*"""
    return re.sub(strings + r"|(?P<key>[\w\u0300-\u036f-]++)(?= *[=.\]])|[\w-]+", quoted, line)


def _explained(message: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:100]
    reason = re.sub(r" \(at .*", "", message)[:100]
    hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line.split("#")[0]))
    hint = "Each key and table may appear once." if "Cannot" in reason else next(hints, "")
    return f"line {number} is not valid TOML: {reason}. {hint}".rstrip() + f"\n    {line}"
