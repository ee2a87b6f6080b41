"""No function of the reader has more than 20 branches."""

import ast
from pathlib import Path

import bayesmort.data

MOST = 20


def branches(function):
    """Count the paths through a function as McCabe does, with each `and` and `or`."""
    total = 1
    for node in ast.walk(function):
        if isinstance(node, ast.BoolOp):
            total += len(node.values) - 1
        elif isinstance(node, ast.comprehension):
            total += 1 + len(node.ifs)
        else:
            total += isinstance(node, ast.If | ast.IfExp | ast.For | ast.While | ast.ExceptHandler)
    return total


def test_the_readers_functions_are_simple():
    files = Path(bayesmort.data.__file__).parent.rglob("*.py")
    nodes = [(it.name, node) for it in files for node in ast.walk(ast.parse(it.read_text("utf-8")))]
    sizes = {(file, it.name): branches(it) for file, it in nodes if isinstance(it, ast.FunctionDef)}
    assert len(sizes) > 300
    assert {name: size for name, size in sizes.items() if size > MOST} == {}


def test_branches_are_counted():
    assert branches(ast.parse("def f(a):\n    return [x for x in a if x] or (1 if a else 2)")) == 5
