"""What is trusted follows from the imports, and the architecture's table says the same."""

import ast
import re

import pytest

from support import trusted

UNTRUSTED, TRUSTED = trusted.sides()
PAGE = (trusted.ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
# What a verdict is worded from, what that is made of, and the verdicts themselves.
RULINGS = {
    *("Question", "Theorem", "Proved", "Tested", "Coupled", "Witness"),
    *("Proof", "Covered", "EventBounds", "Acceptance", "acceptance", "keyed_pass", "Excluded"),
    *("Loss", "CheckResult", "BlackBoxResult"),
}


@pytest.fixture(scope="module")
def imports():
    return trusted.Imports()


def part_of(module):
    return module.split(".")[1]


def test_the_table_follows_from_the_imports(imports):
    """`experiments/trusted_lines.py` prints the figures."""
    rows = re.findall(r"^\| ([^|]+) \|[^|]+\| (`[^|]+`) \| ([\d,]+) \|$", PAGE, re.MULTILINE)
    found = imports.rested_on()
    assert [name for name, _, _ in rows] == list(found)
    for name, folders, stated in rows:
        lines = imports.lines(found[name])
        assert set(re.findall(r"`(\w+)/`", folders)) == set(lines) - {""}, name
        assert int(stated.replace(",", "")) == pytest.approx(lines.total(), rel=0.05), name
    stated = re.search(r"Together that is ([\d,]+) lines", PAGE)[1]
    total = imports.lines(set().union(*found.values())).total()
    assert int(stated.replace(",", "")) == pytest.approx(total, rel=0.05)


def test_the_verdicts_rest_on_all_that_is_trusted_and_on_nothing_else(imports):
    modules = set().union(*imports.rested_on().values())
    assert {part_of(module) for module in modules} == TRUSTED
    assert imports.graph.find_modules_that_directly_import("dpcheck.seal") <= modules


def untrusted_nodes():
    package = trusted.ROOT / "dpcheck"
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0].removesuffix(".py") in UNTRUSTED:
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                yield f"{path.relative_to(package)}:{getattr(node, 'lineno', 0)}", node


def reaches_inside(node):
    """Whether this would get round a seal, or give an unknown a fact that nothing has shown."""
    match node:
        case ast.Call(func=ast.Name("Symbol"), args=args, keywords=keywords):
            return len(args) > 3 or any(each.arg not in ("shown", "meaning") for each in keywords)
        case ast.Call(func=ast.Name("replace"), keywords=keywords):
            return any(each.arg in ("verdict", "proof", "sizes") for each in keywords)
        case ast.Call(func=ast.Name(name) | ast.Attribute(attr=name)):
            return name in RULINGS or name in ("setattr", "__setattr__", "__new__")
        case ast.ImportFrom(module=str(module), names=names) if module.startswith("dpcheck."):
            is_private = any(each.name == "SEAL" or each.name.startswith("_") for each in names)
            return is_private and part_of(module) in TRUSTED
    return False


def test_untrusted_code_makes_no_ruling():
    assert [place for place, node in untrusted_nodes() if reaches_inside(node)] == []
