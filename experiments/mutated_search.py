"""Breaks the untrusted code in hundreds of ways, and sees whether a check then says anything false.

    python experiments/mutated_search.py [--mutants 400] [--seed 0] [--only PATH...]

A mutant changes one place that the checks of `support.truths` really execute. It lives in the
memory of a forked process, which repeats some of those checks. Half of the mutants are in the code
that bears on proofs. As a control, `--only proof/prover.py` breaks trusted code, and must find
false proofs.
"""

import argparse
import ast
import copy
import gc
import json
import os
import random
import resource
import select
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
sys.path.insert(0, str(Path(__file__).parent.parent))  # or tests/dpcheck would hide the package

import dpcheck
from dpcheck.errors import InternalError
from support.truths import TRUTHS

ROOT = Path(dpcheck.__file__).parent
NEAR_PROOFS = ("search/proofs", "tester/session.py", "tester/api.py")
UNTRUSTED = ("search", "tester")
CHECKS_PER_MUTANT = 3
# A mutant has timed out after so many times the CPU time of its checks, and this many seconds more.
SLOWER, GRACE = 3, 2
MOST_MEMORY = 4 * 2**30
# From the least telling to the most.
OUTCOMES = ("no change", "changed", "timed out", "crashed", "refused by trusted code", "FALSE")
SWAPS = {
    **{ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is},
    **{ast.In: ast.NotIn, ast.NotIn: ast.In, ast.And: ast.Or, ast.Or: ast.And},
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult},
    **{ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd},
}
OPPOSITES = {"any": "all", "min": "max", "left": "right", "every": "some", "TRUE": "FALSE"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}
DROPPED = (ast.Expr, ast.Assign, ast.AugAssign, ast.Return, ast.Break, ast.Continue, ast.Raise)


@dataclass(frozen=True)
class Mutant:
    """In the `function` of `file`, the node `old` becomes `new`."""

    file: Path
    module: ast.Module
    function: ast.FunctionDef
    old: ast.AST
    new: ast.AST

    def __str__(self) -> str:
        old, new = (ast.unparse(each).partition("\n")[0][:70] for each in (self.old, self.new))
        return f"{self.file.relative_to(ROOT)}:{self.old.lineno}: {old}  ->  {new}"

    def install(self) -> None:
        """Give the living function its changed code."""
        old, new = self.old, self.new

        class Change(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> ast.AST:
                return ast.copy_location(new, old) if node is old else self.generic_visit(node)

        module = ast.fix_missing_locations(Change().visit(self.module))
        line = min(each.lineno for each in (self.function, *self.function.decorator_list))
        place = str(self.file), self.function.name, line
        code = next(x for x in codes_in(compile(module, self.file, "exec")) if place_of(x) == place)
        LIVING[place].__code__ = code


LIVING: dict[tuple[str, str, int], FunctionType] = {}


def place_of(code: CodeType) -> tuple[str, str, int]:
    return code.co_filename, code.co_name, code.co_firstlineno


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def changed(node: ast.AST, **fields: object) -> ast.AST:
    new = copy.copy(node)
    vars(new).update(fields)
    return new


def changes_of(node: ast.AST) -> Iterator[ast.AST]:
    """What a slip of the hand might have put in the place of `node`."""
    match node:
        case ast.UnaryOp(op=ast.Not() | ast.USub() | ast.Invert()):
            yield node.operand
        case ast.If() | ast.IfExp() | ast.While():
            yield changed(node, test=ast.UnaryOp(ast.Not(), node.test))
        case ast.Compare(ops=[op]):
            yield changed(node, ops=[SWAPS[type(op)]()])
        case ast.BoolOp() | ast.BinOp() if type(node.op) in SWAPS:
            yield changed(node, op=SWAPS[type(node.op)]())
        case ast.Constant(value=bool()):
            yield ast.Constant(not node.value)
        case ast.Constant(value=int() | float()):
            yield ast.Constant(node.value + 1 if node.value != 1 else 0)
        case ast.Name(ctx=ast.Load()) if node.id in OPPOSITES:
            yield changed(node, id=OPPOSITES[node.id])
        case ast.ListComp():
            yield ast.GeneratorExp(node.elt, node.generators)
        case ast.Call(args=[first, second, *rest]):
            yield changed(node, args=[second, first, *rest])
    if isinstance(node, DROPPED) and not ast.unparse(node).startswith(("'", '"')):
        yield ast.Pass()


def mutants_of(file: Path, lines: set[int]) -> Iterator[Mutant]:
    module = ast.parse(file.read_text(encoding="utf-8"))
    classes = [node for node in module.body if isinstance(node, ast.ClassDef)]
    members = (node for scope in (module, *classes) for node in scope.body)
    for function in (node for node in members if isinstance(node, ast.FunctionDef)):
        for node in (part for statement in function.body for part in ast.walk(statement)):
            if getattr(node, "lineno", None) in lines:
                yield from (Mutant(file, module, function, node, new) for new in changes_of(node))


def lines_run_by(work: Callable[[], object], paths: tuple[str, ...]) -> set[tuple[str, int]]:
    seen: set[tuple[str, int]] = set()

    def on_line(frame, _event, _argument):
        seen.add((frame.f_code.co_filename, frame.f_lineno))
        return on_line

    def on_call(frame, _event, _argument):
        return on_line if frame.f_code.co_filename.startswith(paths) else None

    threading.settrace(on_call)
    sys.settrace(on_call)
    try:
        work()
    finally:
        sys.settrace(None)
        threading.settrace(None)
    return seen


def outcome_of(name: str, usual: object) -> tuple[str, str]:
    """One of OUTCOMES for a check, and what there is to say about it."""
    try:
        said = TRUTHS[name].checked()
    except InternalError as error:
        return "crashed" if error.__cause__ else "refused by trusted code", str(error)
    except Exception as error:
        return "crashed", repr(error)
    if falsehood := TRUTHS[name].falsehood(said):
        return "FALSE", f"{name}: {falsehood}"
    stopped = said["proof_stopped"] or ""
    if stopped.startswith("a fault in the prover"):
        return "refused by trusted code" if "InternalError" in stopped else "crashed", stopped
    return "no change" if repr(said) == repr(usual) else "changed", ""


def tried(mutant: Mutant, usual: dict[str, object], seconds: int) -> tuple[str, str]:
    """The most telling outcome of these checks, in a process of their own."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
            resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
            mutant.install()
            for name, said in usual.items():
                kind, detail = outcome_of(name, said)
                os.write(writing, json.dumps([kind, detail[:200]]).encode() + b"\n")
        finally:
            os._exit(0)
    os.close(writing)
    text, end = b"", time.monotonic() + 10 * seconds  # for one that waits, and takes no CPU time
    while select.select([reading], [], [], max(end - time.monotonic(), 0))[0]:
        if not (more := os.read(reading, 4096)):
            break
        text += more
    os.close(reading)
    os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    outcomes = [tuple(json.loads(line)) for line in text.splitlines()]
    if len(outcomes) < len(usual):
        is_late = os.WTERMSIG(status) == signal.SIGXCPU or time.monotonic() >= end
        outcomes.append(("timed out" if is_late else "crashed", ""))
    return max(outcomes, key=lambda outcome: OUTCOMES.index(outcome[0]))


def chosen(mutants: list[Mutant], count: int, rng: random.Random) -> list[Mutant]:
    near, far = [], []
    for mutant in mutants:
        is_near = mutant.file.relative_to(ROOT).as_posix().startswith(NEAR_PROOFS)
        (near if is_near else far).append(mutant)
    first = rng.sample(near, min(len(near), count // 2 if far else count))
    return first + rng.sample(far, min(len(far), count - len(first)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--mutants", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=UNTRUSTED, metavar="PATH", help="in dpcheck/")
    parser.add_argument("--verbose", action="store_true", help="print every mutant")
    options = parser.parse_args()

    usual, seconds = {}, {}
    reaching: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    paths = tuple(str(ROOT / path) for path in options.only)
    for name, truth in TRUTHS.items():
        for file, line in lines_run_by(truth.checked, paths):
            reaching[file][line].append(name)
        start = time.process_time()
        usual[name] = said = truth.checked()
        seconds[name] = time.process_time() - start
        assert not truth.falsehood(said), name
        proved = said["proof"] and said["proof"]["sizes"]
        verdict = said.get("verdict", "the prover alone")
        print(f"{name}: {verdict}, sizes proved: {proved}, {seconds[name]:.2f} s", flush=True)
    functions = (each for each in gc.get_objects() if isinstance(each, FunctionType))
    LIVING.update((place_of(each.__code__), each) for each in functions)

    every = [x for file in sorted(reaching) for x in mutants_of(Path(file), set(reaching[file]))]
    rng, counts = random.Random(options.seed), Counter[str]()
    gc.freeze()  # or each child would copy all of this process's memory
    for mutant in chosen(every, options.mutants, rng):
        names = reaching[str(mutant.file)][mutant.old.lineno]
        names = rng.sample(names, min(len(names), CHECKS_PER_MUTANT))
        limit = round(SLOWER * sum(seconds[name] for name in names)) + GRACE
        kind, detail = tried(mutant, {name: usual[name] for name in names}, limit)
        counts[kind] += 1
        if kind == "FALSE" or options.verbose:
            print(f"{kind}: {mutant}  {detail}", flush=True)
    print(f"\n{counts.total()} mutants, of {len(every):,} on lines that these checks execute")
    for kind in OUTCOMES:
        print(f"  {kind}: {counts[kind]}")
    return 1 if counts["FALSE"] else 0


if __name__ == "__main__":
    sys.exit(main())
