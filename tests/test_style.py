"""The package has none of the packed forms that make a reader go over a line twice."""

import ast
import doctest
from collections import Counter
from pathlib import Path

import pytest

import drsr_zipline as dz
from drsr_zipline.inputs import by_ticker, dates

PACKAGE = Path(dz.__file__).parent
TREES = {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")}


def is_text(node):
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def packed_form(node):
    """What is packed about this node, or None."""
    if isinstance(node, ast.Assign):
        if len(node.targets) > 1:
            return "a = b = x"
        if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
            return "a, b = x, y"
    if isinstance(node, ast.IfExp) and sum(isinstance(inner, ast.IfExp) for inner in ast.walk(node)) > 1:
        return "a nested conditional expression"
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult) and is_text(node.left):
        return None if isinstance(node.right, ast.Constant) else "text times a variable"
    if isinstance(node, ast.If | ast.IfExp | ast.comprehension):
        tests = node.ifs if isinstance(node, ast.comprehension) else [node.test]
        if any(isinstance(inner, ast.NamedExpr) for test in tests for inner in ast.walk(test)):
            return "a walrus in a condition"
    return None


@pytest.mark.parametrize(
    "code",
    ["a = b = 1", "a, b = 1, 2", "1 if a else 2 if b else 3", "'s' * (n != 1)", "if n := f(): pass"],
)
def test_each_form_is_noticed(code):
    assert any(packed_form(node) for node in ast.walk(ast.parse(code)))


def test_the_package_has_no_packed_form():
    found = [
        (file, ast.unparse(node)[:60], packed_form(node))
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if packed_form(node)
    ]
    assert found == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("module", [by_ticker, dates])
def test_the_examples_in_docstrings_are_true(module):
    results = doctest.testmod(module)
    assert results.attempted and not results.failed
