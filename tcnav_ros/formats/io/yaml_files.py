"""YAML as people type and save it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import yaml

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.io.files import open_text

# What word processors and web pages put in place of a space or a minus sign, or leave unseen.
_LOOKALIKES = {0xA0: " ", 0x202F: " ", 0x2212: "-", 0x200B: None, 0xFEFF: None}
_WINDOWS_PATH = re.compile(r'"([^"\'\n\\]*(?:\\[^"\'\n\\]+)+\.\w+)"')
_ESCAPED_LETTER = re.compile(
    r"\\(x[A-Fa-f][0-9A-Fa-f]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|/)"
)  # as writers escape them
_CURLY_QUOTES = re.compile(
    "(?<![^\\s\\[{,])[\u201c\u201e\u2018]([^'\n\u201c\u201d\u201e\u2018\u2019]*)[\u201c\u201d\u2019]"
)
_MARKDOWN_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_MERGE = "tag:yaml.org,2002:merge"


class Section(dict[Any, Any]):
    """A mapping that remembers the line of each key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[Any, int] = {}

    @classmethod
    def of(cls, key: Any, value: Any, line: int) -> Section:
        """A section with one key."""
        section = cls()
        section[key], section.lines[key] = value, line
        return section

    def joined(self, other: Section) -> Section:
        """The keys of both."""
        section = Section()
        section.update({**self, **other})
        section.lines = {**self.lines, **other.lines}
        return section


class _Loader(yaml.SafeLoader):
    """YAML 1.2's scalars: 1e-3 is a number, 010 is ten, and 12:30, 2020-11-05 and `no` are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._values = 0
        self._sizes: dict[int, tuple[int, int]] = {}  # by node: values and levels, aliases expanded

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark = self.peek_event().start_mark
        is_alias = self.check_event(yaml.AliasEvent)
        self._depth += 1
        self._check_limits(mark, self._depth)
        before = self._values
        node = super().compose_node(parent, index)
        self._depth -= 1
        if not is_alias:
            self._values += 1
            self._sizes[id(node)] = self._values - before, 1 + self._levels_below(node)
        elif id(node) in self._sizes:
            self._values += self._sizes[id(node)][0]
        else:
            raise _refusal("an alias refers to what holds it", mark)
        self._check_limits(mark, self._depth + self._sizes[id(node)][1])
        return node

    def _levels_below(self, node: Any) -> int:
        if isinstance(node, yaml.ScalarNode):
            return 0
        children = [value for _, value in node.value] if isinstance(node, yaml.MappingNode) else node.value
        return max((self._sizes[id(child)][1] for child in children), default=0)

    def _check_limits(self, mark: Any, depth: int) -> None:
        if depth > limits.YAML_DEPTH:
            raise _refusal(f"nested deeper than the limit of {limits.YAML_DEPTH} levels", mark)
        if self._values > limits.YAML_VALUES:
            raise _refusal(f"more values than the limit of {limits.YAML_VALUES}, counting aliases", mark)

    def section(self, node: Any) -> Section:
        first_lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in first_lines:
                    cause = f"{key.value!r:.60} is given twice, first on line {first_lines[key.value]}"
                    raise _refusal(cause, key.start_mark)
                first_lines[key.value] = key.start_mark.line + 1
        section = Section()
        section.update(self.construct_mapping(node, deep=True))
        section.lines = {self.construct_object(key): key.start_mark.line + 1 for key, _ in node.value}
        return section


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,30}",
    "float": r"[-+]?(\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_tag}", re.compile(rf"(?=.{{,100}}$)(?:{_pattern})$"), None
    )
_Loader.add_constructor("tag:yaml.org,2002:int", lambda loader, node: int(node.value))
_Loader.add_constructor("tag:yaml.org,2002:map", _Loader.section)


def _refusal(cause: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=mark)


def load_yaml(path: str | Path) -> Any:
    """The file's one document, or None if it has only comments. Its mappings are `Section`s."""
    with open_text(path) as file:
        text = file.read(limits.YAML_BYTES + 1)
    if len(text) > limits.YAML_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.in_words(limits.YAML_BYTES)} for YAML")
    try:
        documents = [document for document in yaml.load_all(_tidied(text), _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        begun = (
            error.context_mark and error.context and f" ({error.context}, line {error.context_mark.line + 1})"
        )
        mixed = re.search(r"^\t", text, re.MULTILINE) and re.search(r"^ ", text, re.MULTILINE)
        hint = "; it is indented with both tabs and spaces" if mixed else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}{begun or ''}{hint}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not YAML, as it holds binary data") from None
    except (ValueError, TypeError, KeyError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{path}: not valid YAML: a value does not fit its tag ({error!s:.80})") from None
    if len(documents) > 1:
        raise InputError(f"{path}: holds {len(documents)} YAML documents; remove the `---` between them")
    return documents[0] if documents else None


def _tidied(text: str) -> str:
    # Between double quotes, YAML would read the \r of "logs\rover.obs" as a carriage return.
    text = _WINDOWS_PATH.sub(
        lambda path: f"'{path[1]}'" if "\\" in _ESCAPED_LETTER.sub("", path[1]) else path[0],
        text.translate(_LOOKALIKES),
    )
    text = _MARKDOWN_FENCE.sub("", text)
    return _CURLY_QUOTES.sub(r"'\1'", text).expandtabs(8)


def place(path: str | Path, section: Any, key: Any) -> str:
    """The file and line of a key, to begin a message."""
    line = section.lines.get(key) if isinstance(section, Section) else None
    return f"{path}, line {line}" if line else str(path)
