"""The bytes of a user's file, wherever they are kept: compressed, in a zip, or in a workbook.

A zip is like a folder, and so is a workbook, whose files are its sheets: `counts.zip/persons.csv`
and `book.xlsx/Sheet2` are paths. Content decides what a file is. Nothing is unpacked onto the disk.
"""

import io
import os
import re
import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from stats.errors import InputError
from stats.tables.progress import report_position
from stats.tables.workbook import OLD_EXCEL_MAGIC, BadWorkbook, is_workbook, sheets_of

HEAD_BYTES = 512  # enough to tell any format by
# A binary table is read by seeking, so a packed one is first unpacked into memory.
MAX_UNPACKED_BYTES = 2**30
MAX_NESTING = 3  # a sheet of a workbook in a zip in a zip

# How each starts, and its module, which some builds of Python lack.
_CODECS = {
    "gzip": (re.compile(b"\x1f\x8b"), "gzip"),
    "xz": (re.compile(b"\xfd7zXZ"), "lzma"),
    "bzip2": (re.compile(b"BZh[1-9](1AY&SY|\x17rE8P)"), "bz2"),
}
_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_NOT_UNPACKED = {
    "compressed twice": re.compile(b"|".join(magic.pattern for magic, _ in _CODECS.values())),
    "compressed with zstd": re.compile(re.escape(b"\x28\xb5\x2f\xfd")),
    "a 7-Zip archive": re.compile(b"7z\xbc\xaf"),
    "a tar archive": re.compile(b".{257}ustar(\0|  \0)", re.DOTALL),
}
# What systems and programs leave beside data: .DS_Store, __MACOSX, _SUCCESS, Office's lock files.
_LITTER = re.compile(r"\..*|_[^=]*|~\$.*|.*_\$folder\$|thumbs\.db|desktop\.ini", re.IGNORECASE)
_DOCUMENT = re.compile(r".*\.(pdf|docx?|rtf|html?|md|cbk|xml|json|png|jpg)", re.IGNORECASE)
_ABOUT_DATA = re.compile(
    r"read.?me|code.?book|licen[cs]e|packing.?list|metadata|dictionary|(\b|_)notes?\b",
    re.IGNORECASE,
)
_NAMES_SHOWN = 10

# A path inside a zip or a workbook; and what one holds, as ways to open each file.
Inner = tuple[str, ...]
Contents = dict[Inner, Callable[[], Any]]


class Damaged(InputError):
    """Packed bytes that stop, or make no sense, after those that have been handed on."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: {cause}")
        self.path, self.cause = path, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return Damaged, (self.path, self.cause)


def chunks(path: Path, size: int) -> Generator[bytes, None, None]:
    """The unpacked bytes of a file, or of the one data file in a zip or a workbook."""
    with (reader := _Reader(only_file(path))).opened() as stream:
        while chunk := stream.read(size):
            report_position(reader.file)
            yield chunk
        report_position(reader.file, is_done=True)


def head(path: Path) -> bytes:
    """The first of `chunks`, by which to tell the format."""
    with closing(chunks(path, HEAD_BYTES)) as found:
        return next(found, b"")


def seekable(path: Path) -> Path | io.BytesIO:
    """`chunks`, as a library takes them: the path of a plain file, or else bytes in memory."""
    reader = _Reader(path)
    with reader.opened():
        if reader.packing is None:
            return path
    content = io.BytesIO()
    for chunk in chunks(path, MAX_UNPACKED_BYTES // 1024):
        if content.write(chunk) and content.tell() > MAX_UNPACKED_BYTES:
            raise InputError(f"{path}: too large to unpack in memory; unpack it first")
    content.seek(0)
    return content


def files_in(path: Path, *, deep: bool = False) -> list[Path] | None:
    """What a folder, a zip or a workbook holds, less litter; None if `path` is a single file.

    A folder's own folders are entered only if `deep`.
    """
    if os.path.isdir(path):
        return list(_walk(path, deep))
    with _Reader(path).opened() as found:
        if not isinstance(found, dict):
            return None
    wanted = [inner for inner in found if not any(map(_LITTER.fullmatch, inner))]
    return [path.joinpath(*inner) for inner in sorted(wanted or found)]


def folders_in(holder: Path) -> list[Path]:
    """Every folder in a folder or a zip, however deep, and litter too, though none inside that."""
    if os.path.isdir(holder):
        found = []
        for parent, names, _ in os.walk(holder, followlinks=True):
            found += [Path(parent, name) for name in names]
            names[:] = [name for name in names if not _LITTER.fullmatch(name)]
        return found
    with _Reader(holder).opened() as contents:
        members = contents if isinstance(contents, dict) else ()
    return sorted({holder.joinpath(*each[:end]) for each in members for end in range(1, len(each))})


def describes_data(path: Path) -> bool:
    """Whether a file is named as a readme, a codebook or the like is."""
    return is_document(path) or _ABOUT_DATA.search(path.name) is not None


def is_document(path: Path) -> bool:
    """Whether a file's name ends as no table's does."""
    return _DOCUMENT.fullmatch(path.name) is not None


def only_file(path: Path) -> Path:
    """`path` itself, or the one data file that the zip or the workbook at `path` holds."""
    for _ in range(MAX_NESTING + 1):
        if not os.path.isfile(path) and os.path.exists(path):
            return path  # a pipe can be opened only once
        if (files := files_in(path)) is None:
            return path
        data = [file for file in files if not describes_data(file)] or files
        if len(data) != 1:
            raise (
                ambiguous_file_error(path, data)
                if data
                else InputError(f"{path}: there is nothing in it")
            )
        path = data[0]
    raise InputError(f"{path}: archives inside archives; unpack them first")


def ambiguous_file_error(holder: Path, files: Sequence[Path]) -> InputError:
    """The error for a folder, a zip or a workbook in which more than one file could be meant."""
    return InputError(
        f"{holder} holds more than one table ({names_of(holder, files)}); "
        f"name the one to read, as in {_printable(str(files[0]))}"
    )


def names_of(holder: Path, files: Sequence[Path]) -> str:
    """The names of `files` inside `holder`, for a message."""
    shown = ", ".join(str(file.relative_to(holder)) for file in files[:_NAMES_SHOWN])
    return _printable(shown) + ", ..." * (len(files) > _NAMES_SHOWN)


def on_disk(path: Path) -> Path:
    """The zip or the workbook that `path` is inside, or else `path`."""
    return next(filter(os.path.isfile, path.parents), path)


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def _walk(folder: Path, deep: bool) -> Iterator[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not _LITTER.fullmatch(path.name))
        for path in paths:
            if path.is_file() or (path.is_symlink() and not path.exists()):
                yield path
            elif deep and path.is_dir():
                yield from _walk(path, deep)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


class _Reader:
    """Opens one path. `packing` names the innermost of the layers that it went through."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.packing: str | None = None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Yield a stream, or the Contents of a holder. Faults in reading become InputErrors."""
        try:
            with ExitStack() as stack:
                yield self._enter(stack)
        except (InputError, MemoryError):
            raise
        except BadWorkbook as fault:
            raise InputError(f"{self._path}: {fault}") from None
        except EOFError:
            cause = f"the {self.packing} file is cut short after this point; copy it again"
            raise Damaged(self._path, cause) from None
        except (NotImplementedError, ImportError):
            what = "this zip's method, such as Deflate64" if self.packing == "zip" else self.packing
            raise InputError(f"{self._path}: Python lacks {what}; unpack it first") from None
        except Exception as error:  # each codec has errors of its own for damage
            if self.packing is None:
                cause = getattr(error, "strerror", None) or str(error)
                raise InputError(f"cannot read {self._path}: {cause}") from None
            cause = f"the {self.packing} file is damaged or cut short ({_printable(str(error))})"
            raise Damaged(self._path, f"{cause}; copy it again") from None

    def _enter(self, stack: ExitStack) -> Any:
        file = on_disk(self._path)
        inner = self._path.relative_to(file).parts
        stream = self.file = stack.enter_context(file.open("rb"))
        while True:
            stream = self._decompressed(stream, stack)
            contents = self._contents(stream, stack)
            if not inner:
                return stream if contents is None else contents
            name = next((name for name in contents or () if inner[: len(name)] == name), None)
            if contents is None or name is None:
                return self._folder(contents or {}, inner)
            stream, inner = stack.enter_context(contents[name]()), inner[len(name) :]

    def _folder(self, contents: Contents, inner: Inner) -> Contents:
        depth = len(inner)
        if found := {
            name[depth:]: file for name, file in contents.items() if name[:depth] == inner
        }:
            return found
        held = names_of(Path(), [Path(*name) for name in contents])
        cause = f"no such file; what is there is {held}" if held else "No such file or directory"
        raise InputError(f"cannot read {self._path}: {cause}")

    def _decompressed(self, stream: Any, stack: ExitStack) -> Any:
        for name, (magic, module) in _CODECS.items():
            if magic.match(stream.peek(HEAD_BYTES)):
                self.packing = name
                stream = stack.enter_context(import_module(module).open(stream))
                break
        for what, magic in _NOT_UNPACKED.items():
            if magic.match(stream.peek(HEAD_BYTES)):
                raise InputError(f"{self._path}: this is {what}; unpack it first")
        return stream

    def _contents(self, stream: Any, stack: ExitStack) -> Contents | None:
        start = stream.peek(HEAD_BYTES)
        if start.startswith(_ZIP_MAGICS):
            self.packing = "zip"
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if not is_workbook(archive.namelist()):
                return self._members(archive)
            stream.seek(0)
        elif not start.startswith(OLD_EXCEL_MAGIC):
            return None
        self.packing = "workbook"
        return {
            _inner(name) or ("sheet",): partial(io.BufferedReader, io.BytesIO(text))
            for name, text in sheets_of(stream.read(MAX_UNPACKED_BYTES)).items()
        }

    def _members(self, archive: zipfile.ZipFile) -> Contents:
        contents: Contents = {}
        for member in archive.infolist():
            if member.flag_bits & 1:
                raise InputError(f"{self._path}: the zip has a password; unpack it first")
            if (name := _inner(member.filename)) in contents:
                raise InputError(f"{self._path}: two of its files have one name; unpack it first")
            if name and not member.is_dir():
                contents[name] = partial(archive.open, member)
        return contents


def _inner(name: str) -> Inner:
    """A member's name as a path that stays inside its holder."""
    return tuple(part for part in re.split(r"[/\\]", name) if part.strip("."))
