"""The one place where text is decoded and YAML is loaded, however an editor or a spreadsheet saved it."""

import codecs
import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from rslam_ros.core.errors import InputError
from rslam_ros.io import limits

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and DOS leave behind: odd spaces, the minus sign, stray marks, an end-of-file byte.
_PLAIN = {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
_INTEGER = re.compile(r"[-+]?\d{1,30}$")
_DECIMAL = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?$")
# 1,234 is a thousand to some and one to others.
_GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}$")
# Words alone. Two of them that could be a key and its value, with the colon forgotten, are no title.
_TITLE = re.compile(r"(?![a-z_.]+\s+\S+\s*$)\w[^:=]*$")
_TOO_DEEP = f"its nesting is over the limit of {limits.YAML_DEPTH} levels"
_TAG = "tag:yaml.org,2002:"

# libyaml parses many times faster, but PyYAML may have been built without it.
if TYPE_CHECKING:
    from yaml import SafeLoader as _SafeLoader
else:
    _SafeLoader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_text(path: Path, limit: int = limits.TEXT_BYTES) -> str:
    """The file's text, with plain line feeds."""
    limits.check_bytes(str(path), path.stat().st_size, limit)
    with path.open("rb") as file:
        # A pipe or a device has no size to check beforehand.
        raw = file.read() if path.is_file() else file.read(limit + 1)
    limits.check_bytes(str(path), len(raw), limit)
    try:
        text = _decoded(raw)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not whole {error.encoding} text: {error.reason}") from error
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:400]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(head) / 4 and head.count(0) < 1.2 * high_bytes.count(0):
            return raw.decode(encoding)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # Numbers and keys are ASCII in every code page. A misread file name is not found, and reported.
        return raw.decode("cp1252", errors="replace")


def find_file(folder: Path, name: str) -> Path:
    """The file that a text in `folder` names, also with Windows' backslashes and disregard for case."""
    if (folder / name).exists():
        return folder / name
    path = folder
    for part in Path(name.strip().replace("\\", "/")).parts:
        alike = []
        if path.is_dir() and not (path / part).exists():
            alike = [entry for entry in path.iterdir() if entry.name.casefold() == part.casefold()]
        path = alike[0] if len(alike) == 1 else path / part
    if not path.exists():
        raise InputError(f"it names {name!r}, but there is no file {path}")
    return path


def load_yaml(path: Path) -> Any:
    """The file's one document as plain values. Numbers may be written 1e-4, 010 or 0,5."""
    text = _without_title(read_text(path, limits.YAML_BYTES), path)
    try:
        _check_extent(text)
        documents = [each for each in yaml.load_all(text, _Loader) if each is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        # libyaml reads ahead, and may meet a limit of its own first.
        problem = _TOO_DEEP if "nesting depth" in str(error.problem) else error.problem
        if error.problem_mark and "\t" in "".join(text.split("\n")[error.problem_mark.line :][:1]):
            problem = f"{problem}; use spaces in place of tabs"
        raise InputError(f"{path}{line}: not valid YAML: {problem}") from error
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{path}: not valid YAML: {error}") from error
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} YAML documents; it must hold one")
    return documents[0] if documents else None


def load_mapping(path: Path) -> dict[str, Any]:
    """A YAML file of `key: value` pairs, with the keys of every level in lower case."""
    document = load_yaml(path)
    if not isinstance(document, dict | None):
        raise InputError(f"{path} must hold `key: value` lines, not {str(document)[:40]!r}")
    lowered: dict[str, Any] = lowered_keys(document or {})
    return lowered


def lowered_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key).strip().lower(): lowered_keys(inner) for key, inner in value.items()}
    return [lowered_keys(inner) for inner in value] if isinstance(value, list) else value


def _without_title(text: str, path: Path) -> str:
    lines = [line.rstrip() for line in text.split("\n")]
    for index, line in enumerate(lines if ":" in text else ()):
        if _TITLE.match(line):
            logging.getLogger(__name__).warning("%s, line %d: %r is taken as a title", path, index + 1, line)
            lines[index] = ""
        elif line and not line.startswith("#"):
            break
    # YAML forbids tabs in indentation, but their meaning is plain where no line is indented with spaces.
    if not any(line.startswith(" ") for line in lines):
        lines = [line.expandtabs(2) for line in lines]
    return "\n".join(lines)


def _check_extent(text: str) -> None:
    """Counts the values and levels, with aliases written out, before anything is built of them."""
    values = 0
    # Of each open collection: its anchor, the count before it, and the deepest level reached in it.
    opened: list[list[Any]] = []
    # Of each anchor: how many values and levels it stands for; None while it is open.
    extents: dict[str | None, tuple[int, int] | None] = {}
    for event in yaml.parse(text, _SafeLoader):
        size, levels = 1, 1
        if isinstance(event, yaml.ScalarEvent):
            extents[event.anchor] = 1, 1
        elif isinstance(event, yaml.AliasEvent):
            if (extent := extents.get(event.anchor, (1, 1))) is None:
                raise _refusal("an alias refers to itself", event.start_mark)
            size, levels = extent
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, values, 0])
            extents[event.anchor], levels = None, 0
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = opened.pop()
            size, levels = 0, deepest - len(opened)
            extents[anchor] = values - before, levels
        else:
            continue
        values, depth = values + size, len(opened) + levels
        if opened and depth > opened[-1][2]:
            opened[-1][2] = depth
        if depth > limits.YAML_DEPTH:
            raise _refusal(_TOO_DEEP, event.start_mark)
        if values > limits.YAML_VALUES:
            problem = f"with its aliases it is over the limit of {limits.YAML_VALUES:,} values"
            raise _refusal(problem, event.start_mark)


class _Loader(_SafeLoader):
    """Strict about repeated keys, and true to numbers as people write them."""

    def __init__(self, stream: str) -> None:
        super().__init__(stream)
        self._checked: set[yaml.Node] = set()

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        """A mapping is checked before another's keys are merged into it, which may repeat its own."""
        seen = set()
        for key, _ in () if node in self._checked else node.value:
            name = key.value.strip().lower() if isinstance(key, yaml.ScalarNode) else key
            if name in seen:
                raise _refusal(f"{name} is set twice", key.start_mark)
            seen.add(name)
        self._checked.add(node)
        super().flatten_mapping(node)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        """YAML 1.1 reads 1e-4 as text, 010 as eight, 1:30 as ninety and 2024-01-02 as a date."""
        if kind is yaml.ScalarNode and implicit[0] and _DECIMAL.match(value):
            return _TAG + "float"
        tag: str = super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]
        misread = tag == _TAG + "timestamp" or (tag in (_TAG + "int", _TAG + "float") and ":" in value)
        return _TAG + "str" if misread else tag

    def construct_number(self, node: yaml.ScalarNode) -> float:
        if _INTEGER.match(node.value):
            return int(node.value)
        if _GROUPED_OR_DECIMAL.match(node.value):
            either = " or ".join(node.value.replace(",", mark) for mark in (".", ""))
            raise _refusal(f"{node.value} is ambiguous; write {either}", node.start_mark)
        if _DECIMAL.match(node.value):
            return float(node.value.replace(",", "."))
        return self.construct_yaml_float(node)


_Loader.add_constructor(_TAG + "float", _Loader.construct_number)


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
