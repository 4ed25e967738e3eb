"""From `--mechanism` to the module that is swapped in, and the program that can be tested."""

import ast
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import extract
from das_adapter.config.model import CLAIM_OF, Framework
from das_adapter.core_mechanism import Extracted
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from dpcheck.lang import Mechanism, load, source
from extract.module import module_text
from extract.recovery import read_back

ORIGINAL = "original"
BUILT_IN = {
    "pure": "dpcheck.mechanisms.das:das_core",
    "zcdp": "dpcheck.mechanisms.das:das_core_gaussian",
}


@dataclass(frozen=True)
class Replacement:
    """An extracted module, with the program in our language that it is known to carry out.

    Where no such program is known, `mechanism` is None and `untestable` says why.
    `parameters` are the author's names for the counts, the budget and the sensitivity.
    """

    noise: Extracted
    parameters: tuple[str, ...]
    mechanism: Mechanism | None
    untestable: str | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where its floats may leak."""
        return extract.float_leaks(self.mechanism) if self.mechanism else ()

    @property
    def identity(self) -> str:
        """A hash of the program; unlike the module's, it is the same in every release."""
        return self.mechanism.sha256 if self.mechanism else self.noise.sha256


def find_replacement(spec: StrPath | Mechanism | None, framework: Framework) -> Replacement | None:
    """Load a TARGET or an extracted file, or with None the built-in one. "original" gives None."""
    if spec == ORIGINAL:
        return None
    if spec is None:
        spec = BUILT_IN[framework]
    if isinstance(spec, str | PathLike) and (found := _from_file(str(spec), framework)):
        return found
    mechanism = load(str(spec) if isinstance(spec, PathLike) else spec)
    noise = Extracted(module_text(mechanism), mechanism.name)
    return Replacement(noise, _parameters(noise, framework), mechanism)


def _from_file(spec: str, framework: Framework) -> Replacement | None:
    """The replacement in a standalone module, or None if `spec` is a TARGET to extract."""
    file, _, name = (spec, "", "") if spec.endswith(".py") else spec.rpartition(":")
    if not file:
        raise InputError(
            f"--mechanism {spec}: give `original`, an extracted FILE.py, "
            "path/to/file.py:name or package.module:name"
        )
    if name and not (file.endswith(".py") and Path(file).is_file()):
        return None
    text = source.read(Path(file)).text
    if name and extract.function_name(text) != name:
        return None
    noise = Extracted(text, name or extract.function_name(text) or _only_candidate(text, file))
    parameters = _parameters(noise, framework, file)
    try:
        return Replacement(noise, parameters, read_back(text, Path(file)))
    except extract.Unrecognised as error:
        return Replacement(noise, parameters, None, str(error))


def _functions(text: str) -> list[ast.FunctionDef]:
    return [node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef)]


def _only_candidate(text: str, file: str) -> str:
    """In a module with no header of ours, the one function that takes a keyword-only `rng`."""
    names = [
        function.name
        for function in _functions(text)
        if any(argument.arg == "rng" for argument in function.args.kwonlyargs)
    ]
    if len(names) != 1:
        raise InputError(
            f"{file} is not a module that `dpcheck extract` wrote; "
            f"to use a mechanism in it, give --mechanism {file}:NAME"
        )
    return names[0]


def _parameters(noise: Extracted, framework: Framework, file: str = "") -> tuple[str, ...]:
    """The first three parameters' names, once it is sure that the DAS can call the function."""
    place = f"{file}: {noise.name}" if file else noise.name
    signatures = {function.name: function.args for function in _functions(noise.source)}
    if noise.name not in signatures:
        raise InputError(f"{place} is not defined")
    signature, budget = signatures[noise.name], CLAIM_OF[framework].symbol
    names = tuple(argument.arg for argument in (*signature.posonlyargs, *signature.args))
    if not len(names) - len(signature.defaults) <= 3 <= len(names):
        raise InputError(
            f"{place} takes ({', '.join(names)}), but a replacement for the DAS's mechanism "
            f"takes (counts, {budget}, sensitivity)"
        )
    if names[1] != budget and names[1] in (kind.symbol for kind in CLAIM_OF.values()):
        raise InputError(f"{place} takes {names[1]}, but the config states its budget as {budget}")
    return names[:3]
