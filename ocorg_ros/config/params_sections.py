"""Parses a ROS 2 parameter file into sections of values as typed, each with its line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from ocorg_ros.errors import InputError
from ocorg_ros.text_file import read_text

LARGEST_FILE = 2**18  # bytes
MOST_VALUES = 100_000
DEEPEST = 32  # levels of nesting
_PARAMETERS = "ros__parameters"
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
EXAMPLE = f"/**: {{{_PARAMETERS}: {{algorithm: ogd}}}}"


@dataclass
class Section:
    """The parameters under one node name or wildcard, as dotted name -> (value, line)."""

    node: str
    line: int
    entries: dict[str, tuple[object, int]] = field(default_factory=dict)


def read_sections(path: Path) -> list[Section]:
    """The sections in the file's order. Values stay text, since YAML 1.1 misreads 1e-3 and 010."""
    text = read_text(path, "parameter file", LARGEST_FILE)
    walk = _Walk(path)
    try:
        for document in yaml.compose_all(text, yaml.SafeLoader):
            walk.nodes(document, "", 0)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        fix = (
            "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Correct the YAML."
        )
        begun = error.context_mark.line + 1 if error.context_mark else line
        context = f" ({error.context} from line {begun})" if begun != line else ""
        raise InputError(f"{path}, line {line}: {error.problem}{context}. {fix}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: there is a control character. Remove it.") from None
    except (ValueError, OverflowError) as error:  # from an escape such as "\UFFFFFFFF"
        raise InputError(f"{path} is not valid YAML: {error}. Correct it.") from None
    except RecursionError:
        raise walk.too_large() from None
    return list(walk.sections.values())


class _Walk:
    """Walks the YAML graph with a limit on its size, which aliases can make exponential."""

    def __init__(self, path: Path) -> None:
        self.sections: dict[str, Section] = {}
        self._path, self._visits = path, 0

    def too_large(self) -> InputError:
        return InputError(
            f"{self._path} has more than {MOST_VALUES} values or {DEEPEST} levels once its aliases "
            "are expanded. Write the values out."
        )

    def nodes(self, item: yaml.Node, name: str, depth: int) -> None:
        """Descend through namespaces to each `ros__parameters`."""
        if item.tag == _NULL:
            return
        if not isinstance(item, yaml.MappingNode):
            what = f"'{name.rpartition('/')[2]}'" if name else "the content"
            raise self._error(
                item,
                f"{what} is not inside '{_PARAMETERS}' (with two underscores). Nest it as in "
                + EXAMPLE,
            )
        for key, value in self._pairs(item, depth):
            if key.value != _PARAMETERS:
                inner = f"{name.rstrip('/')}/{key.value.lstrip('/')}" if name else key.value
                self.nodes(value, inner, depth + 1)
            elif not name:
                raise self._error(key, f"no node name is above {_PARAMETERS}. Write {EXAMPLE}")
            elif isinstance(value, yaml.MappingNode) or value.tag == _NULL:
                section = self.sections.setdefault(name, Section(name, _line(key)))
                self._parameters(value, section, "", depth + 1)
            else:
                raise self._error(value, f"{_PARAMETERS} takes lines of 'name: value'")

    def _parameters(self, item: yaml.Node, section: Section, prefix: str, depth: int) -> None:
        for key, value in self._pairs(item, depth) if item.tag != _NULL else ():
            name = prefix + key.value
            if isinstance(value, yaml.MappingNode):
                self._parameters(value, section, f"{name}.", depth + 1)
            elif name in section.entries:
                first = section.entries[name][1]
                raise self._error(key, f"{name} is already set on line {first}. Keep one")
            else:
                section.entries[name] = (self._value(value, depth + 1), _line(key))

    def _pairs(self, item: yaml.Node, depth: int) -> Iterator[tuple[yaml.Node, yaml.Node]]:
        """A mapping's entries, and those that `<<` brings in and it does not replace."""
        self._visit(depth)
        if not isinstance(item, yaml.MappingNode):
            raise self._error(item, "'<<' takes a mapping or a list of them")
        taken: set[str] = set()
        merged: list[yaml.Node] = []
        for key, value in item.value:
            self._visit(depth, 1 + len(key.value) // 16)
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a plain name")
            if key.tag == _MERGE:
                merged += value.value if isinstance(value, yaml.SequenceNode) else [value]
            else:
                taken.add(key.value)
                yield key, value
        for source in merged:
            pairs = [pair for pair in self._pairs(source, depth + 1) if pair[0].value not in taken]
            taken.update(key.value for key, _ in pairs)
            yield from pairs

    def _value(self, item: yaml.Node, depth: int) -> object:
        # A long text counts as many values, or its aliases would cost nothing.
        self._visit(depth, 1 + len(item.value) // 16)
        if not item.tag.startswith("tag:yaml.org,2002:") or "python/" in item.tag:
            raise self._error(item, "a parameter takes no YAML tag. Write a plain value")
        if isinstance(item, yaml.SequenceNode):
            return [self._value(entry, depth + 1) for entry in item.value]
        if isinstance(item, yaml.MappingNode):
            return {}  # in a list: no setting takes it, but it may be another node's
        return None if item.tag == _NULL else item.value

    def _visit(self, depth: int, size: int = 1) -> None:
        self._visits += size
        if self._visits > MOST_VALUES or depth > DEEPEST:
            raise self.too_large()

    def _error(self, item: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self._path}, line {_line(item)}: {problem}.")


def _line(item: yaml.Node) -> int:
    return item.start_mark.line + 1
