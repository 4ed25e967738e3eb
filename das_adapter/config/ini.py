"""The INI syntax of the DAS, with INCLUDE chains, keeping the file and line of every option."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from das_adapter.config.model import Place, Setting
from das_adapter.config.values import unquoted
from dpcheck.errors import InputError
from stats.errors import InputError as UnreadableText
from stats.tables.text import read_text

Sections = dict[str, dict[str, Setting]]

DEFAULT = "default"
# The Bureau's longest chains are under ten files deep and reach about twenty files.
MAX_INCLUDE_DEPTH = 50
MAX_FILES = 500
# Its largest config has about five hundred options in fifteen sections.
MAX_LINES = 20_000
MAX_SECTIONS = 200

_HEADER = re.compile(r"\[([^\]]*)\]")
_OPTION = re.compile(r"([^=:]+)([=:])(.*)")


def load_sections(path: Path, *, defaults_beat_includes: bool) -> Sections:
    """Every option by lower-case section and key, with INCLUDE and [DEFAULT] resolved.

    A file's own option beats one from its section's INCLUDE, which beats one from an INCLUDE in
    [DEFAULT]. A file's own [DEFAULT] values beat included ones before 2020, and lose from then on.
    """
    sections = _Loader(defaults_beat_includes).resolve(path, ())
    defaults = sections.get(DEFAULT, {})
    return {name: defaults | options for name, options in sections.items() if name != DEFAULT}


@dataclass
class _Section:
    options: dict[str, Setting] = field(default_factory=dict)
    includes: list[Setting] = field(default_factory=list)


class _Loader:
    """Follows includes, reading each file once however often it is named."""

    def __init__(self, defaults_beat_includes: bool) -> None:
        self._defaults_beat_includes = defaults_beat_includes
        self._resolved: dict[str, Sections] = {}
        self._lines = 0

    def resolve(self, path: Path, chain: tuple[Path, ...]) -> Sections:
        own = _parse(path, self._read(path), included=bool(chain))
        chain = (*chain, path)
        default = own.get(DEFAULT, _Section())
        bases = [self._include(setting, chain) for setting in default.includes]
        names = dict.fromkeys([*own, *(name for base in bases for name in base)])
        if len(names) > MAX_SECTIONS:
            raise InputError(f"{path}: too many sections; the limit is {MAX_SECTIONS}")
        sections: Sections = {}
        for name in names:
            section = own.get(name, _Section())
            included = [self._include(setting, chain) for setting in section.includes]
            merged: dict[str, Setting] = {}
            for source in reversed([*included, *bases]):
                merged |= source.get(name, {})
            if self._defaults_beat_includes:
                merged |= default.options
            sections[name] = merged | section.options
        return sections

    def _read(self, path: Path) -> list[str]:
        try:
            lines = read_text(path).split("\n")
        except UnreadableText as error:
            raise InputError(str(error)) from None
        self._lines += len(lines)
        if self._lines > MAX_LINES:
            raise InputError(f"{path}: too long for a config; the limit is {MAX_LINES:,} lines")
        return lines

    def _include(self, setting: Setting, chain: tuple[Path, ...]) -> Sections:
        path = chain[-1].parent / unquoted(setting.text.partition(";")[0].strip())
        identity = os.path.realpath(path)
        if identity in self._resolved:
            return self._resolved[identity]
        if identity in map(os.path.realpath, chain):
            cycle = " -> ".join(file.name for file in (*chain, path))
            raise InputError(f"{setting.place}: the includes form a cycle: {cycle}")
        if len(chain) >= MAX_INCLUDE_DEPTH or len(self._resolved) >= MAX_FILES:
            raise InputError(
                f"{setting.place}: too many includes; the limits are {MAX_FILES} files, "
                f"{MAX_INCLUDE_DEPTH} deep"
            )
        if not os.path.isfile(path):
            raise InputError(f"{setting.place}: there is no file {path} to include")
        self._resolved[identity] = self.resolve(path, chain)
        return self._resolved[identity]


def _parse(path: Path, lines: list[str], *, included: bool) -> dict[str, _Section]:
    sections: dict[str, _Section] = {}
    section: _Section | None = None
    for line, text in _logical_lines(lines):
        place = Place(str(path), line)
        if header := _HEADER.match(text):
            section = sections.setdefault(header[1].strip().lower(), _Section())
        elif (option := _OPTION.fullmatch(text.partition("\n")[0])) is None:
            if section is not None:  # above the first section, it is a title
                raise InputError(f"{place}: expected `key = value` or `[section]`: {text[:60]!r}")
        elif section is not None:
            key = option[1].strip()
            setting = Setting(unquoted(text[option.end(2) :].strip()), replace(place, key=key))
            _add(section, key.lower(), setting, included=included)
        elif " " not in option[1].strip():
            raise InputError(f"{place}: this option stands above the first [section]")
    if not sections and not included:
        raise InputError(f"{path}: this is not a config; it has no [section]")
    return sections


def _add(section: _Section, key: str, setting: Setting, *, included: bool) -> None:
    if key == "include":
        section.includes += [setting] if setting.text else []
        return
    first = section.options.setdefault(key, setting)
    # The 2020 releases take the first of two in an included file, and their own configs need it.
    if first.text != setting.text and not included:
        raise InputError(
            f"{setting.place}: set again, to another value than on line {first.place.line}"
        )


def _logical_lines(lines: list[str]) -> list[tuple[int, str]]:
    """Drop comments and blanks, and join to each option the lines indented under it."""
    joined: list[tuple[int, list[str]]] = []
    open_indent: int | None = None
    for number, line in enumerate(lines, 1):
        text = line.strip()
        if not text or text[0] in "#;":
            continue
        indent = len(line) - len(line.lstrip())
        if open_indent is not None and indent > open_indent:
            joined[-1][1].append(text)
        else:
            joined.append((number, [text]))
            open_indent = indent if _OPTION.match(text) and not _HEADER.match(text) else None
    return [(number, "\n".join(parts)) for number, parts in joined]
