import importlib
import subprocess
import sys

import click
import pytest

import dpcheck
from dpcheck.cli import main

HEAVY = ["numpy", "scipy", "z3", "numba", "hyppo", "pyspark", "matplotlib"]
LIST_HEAVY = f"""
import sys
from dpcheck.cli import main
main(sys.argv[1:], standalone_mode=False)
print([name for name in {HEAVY} if name in sys.modules])
"""


def commands(group=main, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name)


def heavy_imports_of(*arguments):
    program = [sys.executable, "-c", LIST_HEAVY, *arguments]
    return subprocess.check_output(program, text=True).splitlines()[-1]


@pytest.mark.parametrize("path", list(commands()), ids=" ".join)
def test_every_command_has_json_and_an_example(cli, path):
    text = cli(*path, "--help").stdout
    assert "--json" in text
    assert f"dpcheck {' '.join(path)} " in text[text.index("Example") :]


def test_help_imports_nothing_heavy():
    assert heavy_imports_of("--help") == "[]"


def test_check_imports_none_of_the_das_machinery():
    loaded = heavy_imports_of("check", "dpcheck.mechanisms.das:das_core", "--pairs", "2")
    assert not any(name in loaded for name in ("numba", "hyppo", "pyspark", "matplotlib"))


def test_version(cli):
    assert dpcheck.__version__ in cli("--version").stdout


@pytest.mark.parametrize(
    ("error", "code", "text"),
    [
        (dpcheck.InputError("no such thing"), 2, "Error: no such thing\n"),
        (OSError(28, "No space left", "out"), 2, "Error: out: No space left\n"),
        (MemoryError(), 3, "out of memory"),
        (ZeroDivisionError(), 3, "a bug in DPCheck"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_no_error_reads_as_a_pass_or_a_finding(cli, monkeypatch, error, code, text):
    def fail(**_):
        raise error

    monkeypatch.setattr("das_adapter.protect_data.run", fail)
    result = cli("das", "run", "--json")
    assert (result.exit_code, result.stdout) == (code, "")
    assert text in result.stderr


@pytest.mark.parametrize("name", ["dpcheck", "extract", "stats", "das_adapter"])
def test_every_export_loads(name):
    package = importlib.import_module(name)
    assert all(callable(getattr(package, export)) for export in package.__all__)
    assert not hasattr(package, "no_such_name")
