"""`dpcheck check`."""

import atexit
import gc
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import click

from dpcheck.commands import finish, json_option, seed_option
from dpcheck.errors import InputError
from dpcheck.lazy import lasting_imports

RELATIONS = ("linf", "l1", "add-remove", "replace")
_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


@click.command()
@click.argument("target")
@click.option("--epsilon", metavar="E", help="The claim. With none, the loss is estimated.")
@click.option("--claim-delta", metavar="D", help="The delta of an (epsilon, delta) claim.")
@click.option("--rho", metavar="R", help="The claim under zCDP, in place of --epsilon.")
@click.option(
    "--neighbors",
    type=click.Choice(RELATIONS, case_sensitive=False),
    help="Which inputs are neighbours.",
)
@click.option("--distance", metavar="D", help="How far apart neighbours may be.  [default: 1]")
@click.option("--low", metavar="L", help="The least value in an input.")
@click.option("--high", metavar="H", help="The greatest value in an input.")
@click.option("--min-size", type=int, metavar="N", help="The shortest input.  [default: 0]")
@click.option("--max-size", type=int, metavar="N", help="The longest input.  [default: 32 or more]")
@click.option(
    "--arg", "args", multiple=True, metavar="NAME=JSON", help="A public argument; repeatable."
)
@click.option("--pair", nargs=2, metavar="JSON JSON", help="Test this pair alone, both ways.")
@click.option("--pairs", type=int, metavar="N", help="How many pairs to test.")
@click.option("--traces", type=int, metavar="N", help="Traces for each pair, each way.")
@click.option(
    "--guarantee-delta",
    "--delta",
    "delta",
    metavar="D",
    help="Choose the traces so that they miss at most this much probability. It is no part of "
    "the claim: for that, see --claim-delta.",
)
@click.option(
    "--tolerance", metavar="T", help="By how much a cost may exceed the claim.  [default: 1e-12]"
)
@click.option(
    "--timeout",
    metavar="SECONDS",
    help="Give up as inconclusive after this long.  [default: 600; 7200 with --guarantee-delta]",
)
@click.option(
    "--non-finite",
    is_flag=True,
    help="Count NaN and the infinities as inputs: a leak on them is a finding, not a warning.",
)
@click.option(
    "--require-proof", is_flag=True, help="A pass without a proof for all sizes is inconclusive."
)
@click.option("--certificate", metavar="FILE", help="Write the proof's obligations as SMT-LIB.")
@click.option(
    "--proof-effort",
    metavar="X",
    help="Multiplies the proof's budget of work; 0 only tests.  [default: 1]",
)
@click.option(
    "--black-box",
    is_flag=True,
    help="Run any Python callable as it stands, for at most --timeout (60 s). It never passes.",
)
@click.option("--input-type", metavar="TYPE", help="With --black-box: such as 'ndarray[float]'.")
@click.option(
    "--ignore-low-bits", is_flag=True, help="With --black-box: seek no leak in the bits of floats."
)
@seed_option
@json_option
def check(
    target: str, args: tuple[str, ...], pair: tuple[str, str] | None, as_json: bool, **options: Any
) -> None:
    """Prove or test that a mechanism is differentially private.

    TARGET is path/to/file.py:name or package.module:name. Flags override the claim in its
    decorator. Numbers may be written as 0.1 or 1/3, and are read exactly.

    \b
    Verdicts and exit codes:
      passed        0  proved, or tested only; the first line says which
      violated      1  an event's probabilities disprove the claim
      no-coupling   1  no coupling was found: suspect, but not disproved
      inconclusive  3  a limit was reached first
    With --black-box, no-violation-found (0) says what loss it could have seen.

    \b
    Example:
      dpcheck check dpcheck.mechanisms:noisy_max --epsilon 2 --neighbors linf
    """
    with lasting_imports(), nullcontext() if options["black_box"] else _without_blas_threads():
        from dpcheck.tester import api
    atexit.register(gc.freeze)  # the trees of paths need not be taken apart as the process ends

    options["args"] = _named_values(args)
    options["pair"] = pair and tuple(_parse_json(side, "--pair") for side in pair)
    with _progress_bar() as progress, redirect_stdout(sys.stderr):
        result = api.check(target, **options, progress=progress)
    finish(result, as_json=as_json, code=result.exit_code)


@contextmanager
def _without_blas_threads() -> Iterator[None]:
    """Around NumPy's import. Its threads would spin on every core, and a check needs none."""
    if _BLAS_THREADS in os.environ:
        yield
        return
    os.environ[_BLAS_THREADS] = "1"
    try:
        yield
    finally:
        del os.environ[_BLAS_THREADS]


def _named_values(args: tuple[str, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for arg in args:
        name, equals, text = (part.strip() for part in arg.partition("="))
        if not equals or not name.isidentifier():
            raise InputError(f"--arg {arg:.100}: write NAME=JSON, as in --arg threshold=10")
        if name in values:
            raise InputError(f"--arg {name} is given twice")
        values[name] = _parse_json(text, f"--arg {name}")
    return values


def _parse_json(text: str, place: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            f"{place}: {text!r:.100} is not JSON ({cause}); "
            "write true, false and null in lower case, and text and fractions in double quotes"
        ) from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """A bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Testing pairs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
