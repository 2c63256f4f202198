"""Rules for the package's source that ruff has no check for."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
BOOLEAN_NAME = re.compile(r"_?(is|are|has|can|was|wants|needs)_\w+")
BOOLEAN_FUNCTION = re.compile(r"bool|any|all|callable|hasattr|exists|startswith|endswith|is\w+")


@pytest.fixture(scope="module")
def nodes():
    """Every class and every product in the package, each with its file and line."""
    return [
        (f"{path.relative_to(CHECKOUT).as_posix()}:{node.lineno}", node)
        for path in sorted((CHECKOUT / "ctstudio").rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ClassDef | ast.BinOp)
    ]


def is_boolean(node):
    """Judge by the expression's form, or by the way in which flags are named here."""
    match node:
        case ast.Compare() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
            return True
        case ast.BoolOp(values=values):
            return any(map(is_boolean, values))
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return bool(BOOLEAN_NAME.fullmatch(name))
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
            return bool(BOOLEAN_FUNCTION.fullmatch(name) or BOOLEAN_NAME.fullmatch(name))
    return False


def is_sequence(node):
    match node:
        case ast.Constant(value=str() | bytes()) | ast.JoinedStr() | ast.List() | ast.ListComp() | ast.Tuple():
            return True
        case ast.BinOp(op=ast.Add() | ast.Mult(), left=left, right=right):
            return is_sequence(left) or is_sequence(right)
    return False


def is_sequence_times_boolean(node):
    match node:
        case ast.BinOp(op=ast.Mult(), left=left, right=right):
            return (is_sequence(left) and is_boolean(right)) or (is_boolean(left) and is_sequence(right))
    return False


def test_no_two_classes_share_a_name(nodes):
    places = defaultdict(list)
    for place, node in nodes:
        if isinstance(node, ast.ClassDef):
            places[node.name].append(place)
    shared = [f"{name}: {', '.join(own)}" for name, own in places.items() if len(own) > 1]
    assert places and not shared, "\n".join(shared)


def test_every_class_has_a_docstring(nodes):
    classes = [(place, node) for place, node in nodes if isinstance(node, ast.ClassDef)]
    bare = [f"{place} {node.name}" for place, node in classes if not ast.get_docstring(node)]
    assert classes and not bare, "\n".join(bare)


def test_no_text_or_list_is_multiplied_by_a_boolean(nodes):
    products = [f"{place} {ast.unparse(node)[:100]}" for place, node in nodes if is_sequence_times_boolean(node)]
    assert not products, "Write these with `if`:\n" + "\n".join(products)


@pytest.mark.parametrize(
    ("source", "is_refused"),
    [
        ("'s' * (count > 1)", True),
        ("f'{name}, ' * bool(name)", True),
        ("[warning] * (not is_done)", True),
        ("(warning,) * scan.is_helical", True),
        ("values.any() * [chart]", True),
        ("[one for one in row] * (wide and has_rows)", True),
        ("'-' * width", False),
        ("[0.0] * len(start)", False),
        ("(size,) * (count or 1)", False),
        ("errors * (errors > 0)", False),
    ],
)
def test_products_with_booleans_are_told_from_arithmetic(source, is_refused):
    assert is_sequence_times_boolean(ast.parse(source, mode="eval").body) == is_refused


def test_no_test_module_imports_another():
    tests = Path(__file__).parents[1]
    pattern = re.compile(r"^\s*(?:from|import) tests\b.*\btest_\w+", re.MULTILINE)
    assert [path.name for path in tests.rglob("*.py") if pattern.search(path.read_text(encoding="utf-8"))] == []
