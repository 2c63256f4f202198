"""A contract type for Import Linter: no module uses another module's private members.

A name is private if it starts with an underscore, and it belongs to the module that defines it. The contract is
broken by:

- ``from other import _name``, and ``other._name``;
- ``thing._name`` or ``getattr(thing, "_name")``, in a module that does not define ``_name``;
- a class that uses or overrides a private member of a base class from another module of the package.

The source is parsed and never run, so the type of ``thing`` is not known. A use goes unnoticed if the same module
has a private member of that name, and so does the override of a private member of another library's class.
"""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output

# These are public. Their underscore only keeps them apart from the names of a named tuple's own fields.
NAMED_TUPLE_MEMBERS = frozenset({"_asdict", "_field_defaults", "_fields", "_make", "_replace"})
ATTRIBUTE_FUNCTIONS = frozenset({"delattr", "getattr", "hasattr", "setattr"})


@dataclass(frozen=True, order=True)
class Violation:
    """One use of a private member outside its module."""

    module: str
    line: int
    description: str


class SourceModule:
    """A module's syntax tree, with the classes that it defines and the names that it imports."""

    def __init__(self, name: str, path: Path) -> None:
        self.name, self.tree = name, ast.parse(path.read_bytes(), path)
        self.classes = [node for node in ast.walk(self.tree) if isinstance(node, ast.ClassDef)]
        self.imports: dict[str, str] = {}  # the full dotted name of each imported name
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    top = alias.name.partition(".")[0]
                    self.imports[alias.asname or top] = alias.name if alias.asname else top
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                self.imports |= {alias.asname or alias.name: f"{origin}.{alias.name}" for alias in node.names}

    def full_name(self, written: str) -> str:
        """Return the full dotted name of what this module writes as ``Base`` or ``other.Base``."""
        first, dot, rest = written.partition(".")
        return self.imports.get(first, f"{self.name}.{first}") + dot + rest


Modules = Mapping[str, SourceModule]


class PrivateMembersContract(Contract):
    """The contract that keeps private members within their modules, in all of the root packages."""

    def check(self, graph: ImportGraph, verbose: bool, **kwargs: Any) -> ContractCheck:
        """Read the source itself, since the graph of imports knows modules and not their members."""
        modules = {one.name: one for name in self.session_options["root_packages"] for one in read_package(name)}
        violations = find_violations(modules)
        return ContractCheck(kept=not violations, metadata={"violations": violations})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for violation in check.metadata["violations"]:
            output.print_error(f"{violation.module}:{violation.line} {violation.description}", bold=False)
        output.new_line()


def read_package(name: str) -> Iterator[SourceModule]:
    """Parse every module of a package that is on Python's path."""
    spec = find_spec(name)
    if spec is None or not spec.submodule_search_locations:
        raise ValueError(f"There is no package called {name}.")
    for folder in map(Path, spec.submodule_search_locations):
        for path in folder.rglob("*.py"):
            parts = path.relative_to(folder).with_suffix("").parts
            yield SourceModule(".".join((name, *parts)).removesuffix(".__init__"), path)


def find_violations(modules: Modules) -> list[Violation]:
    """List the violations by module and line."""
    violations: list[Violation] = []
    for module in modules.values():
        # Where both rules catch one use, the rule of inheritance says more.
        uses = (*_imports(module), *_foreign_attributes(module), *_inherited_members(module, modules))
        descriptions = {(line, name): description for line, name, description in uses if _is_private(name)}
        violations += [Violation(module.name, line, text) for (line, _), text in descriptions.items()]
    return sorted(violations)


def _is_private(name: str) -> bool:
    is_dunder = name.startswith("__") and name.endswith("__")
    return name.startswith("_") and name != "_" and not is_dunder and name not in NAMED_TUPLE_MEMBERS


def _imports(module: SourceModule) -> Iterator[tuple[int, str, str]]:
    for node in ast.walk(module.tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield alias.lineno, alias.name, f"imports {alias.name} from {'.' * node.level}{node.module or ''}"


def _foreign_attributes(module: SourceModule) -> Iterator[tuple[int, str, str]]:
    own = {name for definition in module.classes for _, name in _members(definition)}
    for line, owner, name in _attributes(module.tree):
        if name not in own or _is_imported(owner, module):
            yield line, name, f"uses {ast.unparse(owner)}.{name}"


def _inherited_members(module: SourceModule, modules: Modules) -> Iterator[tuple[int, str, str]]:
    for definition in module.classes:
        uses = [(line, name) for line, owner, name in _attributes(definition) if _is_self(owner)]
        for home, base in _ancestors(definition, module, modules):
            if home is module:
                continue
            inherited = {name for _, name in _members(base)}
            for verb, places in (("uses", uses), ("overrides", list(_members(definition)))):
                for line, name in places:
                    if name in inherited:
                        yield line, name, f"{verb} {name} of {home.name}.{base.name}"


def _attributes(tree: ast.AST) -> Iterator[tuple[int, ast.expr, str]]:
    """Yield the line, the owner and the name of each attribute that is read, set or deleted."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=owner, attr=name):
                yield node.lineno, owner, name
            case ast.Call(func=ast.Name(id=function), args=[owner, ast.Constant(value=str(name)), *_]):
                if function in ATTRIBUTE_FUNCTIONS:
                    yield node.lineno, owner, name


def _members(definition: ast.ClassDef) -> Iterator[tuple[int, str]]:
    """Yield the line and the name of what a class defines in its body, and of what its methods set on ``self``."""
    pending: list[ast.AST] = list(definition.body)
    while pending:
        match node := pending.pop():
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                yield node.lineno, node.name
            case ast.Name(ctx=ast.Store()):
                yield node.lineno, node.id
            case _:
                pending += ast.iter_child_nodes(node)
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and _is_self(node.value):
            yield node.lineno, node.attr


def _is_self(owner: ast.expr) -> bool:
    return ast.unparse(owner) in ("self", "cls", "super()")


def _is_imported(owner: ast.expr, module: SourceModule) -> bool:
    while isinstance(owner, ast.Attribute):
        owner = owner.value
    return isinstance(owner, ast.Name) and owner.id in module.imports


def _ancestors(
    definition: ast.ClassDef, module: SourceModule, modules: Modules
) -> Iterator[tuple[SourceModule, ast.ClassDef]]:
    """Yield each base class that `modules` define, however distant, with its module."""
    pending, seen = [(module, definition)], {definition}
    while pending:
        home, child = pending.pop()
        for base in child.bases:
            written = ast.unparse(base.value if isinstance(base, ast.Subscript) else base)
            found = _find_class(home.full_name(written), modules)
            if found and found[1] not in seen:
                seen.add(found[1])
                pending.append(found)
                yield found


def _find_class(full_name: str, modules: Modules) -> tuple[SourceModule, ast.ClassDef] | None:
    """Follow a name to its class, through any modules that only import it."""
    tried = set()
    while full_name not in tried:
        tried.add(full_name)
        module_name, _, name = full_name.rpartition(".")
        if (module := modules.get(module_name)) is None:
            break
        for definition in module.classes:
            if definition.name == name:
                return module, definition
        full_name = module.full_name(name)
    return None
