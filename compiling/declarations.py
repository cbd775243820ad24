"""Deriving a module's Cython declarations (.pxd) from its type annotations.

The sources stay plain Python that mypy checks, and there is no second description to keep in step.
In a hot module:

- a class becomes an extension type, whose attributes are those that `__init__` annotates;
- a method or private function is a C call, unless it is async, decorated or holds a closure;
- annotated parameters and locals get C types, so an `int` must fit in 64 bits;
- a quoted annotation stays a Python object, and must be quoted in every override too;
- a private constant that is a plain integer becomes a C variable.
"""

import ast
from collections.abc import Iterator, Mapping

_SCALARS = {"int": "long long", "float": "double", "bool": "bint"}
_BUILTINS = {name: name for name in ("bytes", "str", "list", "dict", "set", "tuple")}
_ALIASES = {"Headers": "list"}
_CLOSURES = (ast.GeneratorExp, ast.Lambda, ast.FunctionDef, ast.AsyncFunctionDef, ast.Yield)


def declarations(sources: Mapping[str, str]) -> dict[str, str]:
    """The text of a .pxd for each hot module, given each one's source by its dotted name."""
    trees = {name: ast.parse(source) for name, source in sources.items()}
    classes = {node.name: node for tree in trees.values() for node in _classes(tree)}
    homes = {
        node.name: name
        for name, tree in trees.items()
        for node in _classes(tree)
        if _is_extension(node, classes)
    }
    return {name: _Module(name, tree, homes, classes).text() for name, tree in trees.items()}


def _classes(tree: ast.Module) -> list[ast.ClassDef]:
    return [node for node in tree.body if isinstance(node, ast.ClassDef)]


def _is_extension(node: ast.ClassDef, classes: Mapping[str, ast.ClassDef]) -> bool:
    """Exceptions, enums and structs stay Python classes."""
    bases = [classes.get(ast.unparse(base)) for base in node.bases]
    return all(base is not None and _is_extension(base, classes) for base in bases)


class _Module:
    def __init__(
        self,
        name: str,
        tree: ast.Module,
        homes: Mapping[str, str],
        classes: Mapping[str, ast.ClassDef],
    ) -> None:
        self._tree = tree
        self._classes = classes
        # Only what is imported at run time: `TYPE_CHECKING` marks a cycle, which C cannot have.
        self._imported = {
            alias.name: homes[alias.name]
            for node in tree.body
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
            if homes.get(alias.name) == node.module
        }
        self._own = [node for node in _classes(tree) if homes.get(node.name) == name]
        known = [*self._imported, *(node.name for node in self._own)]
        self._objects = _BUILTINS | _ALIASES | {each: each for each in known}

    def text(self) -> str:
        lines = ["cimport cython"]
        lines += [f"from {home} cimport {name}" for name, home in self._imported.items()]
        for node in self._tree.body:
            match node:
                case ast.Assign([ast.Name(name)], ast.Constant(int())) if name.startswith("_"):
                    lines.append(f"cdef long long {name}")
                case ast.FunctionDef() if node.name.startswith("_"):
                    lines += self._function(node, "cdef")
                case ast.ClassDef() if node in self._own:
                    lines += self._class(node)
        return "\n".join(lines) + "\n"

    def _class(self, node: ast.ClassDef) -> Iterator[str]:
        bases = "".join(f"({ast.unparse(base)})" for base in node.bases)
        yield f"cdef class {node.name}{bases}:"
        body = [f"cdef public {self._type(kind)} {name}" for name, kind in _attributes(node)]
        for method in node.body:
            if isinstance(method, ast.FunctionDef) and not method.name.startswith("__"):
                body += self._function(method, "cpdef")
        self._check_attributes(node)
        yield from (f"    {line}" for line in body or ["pass"])

    def _check_attributes(self, node: ast.ClassDef) -> None:
        declared, owner = set[str](), [node]
        while owner:
            declared |= {name for name, _ in _attributes(owner[0])}
            owner = [self._classes[ast.unparse(base)] for base in owner[0].bases]
        for each in ast.walk(node):
            match each:
                case ast.Attribute(ast.Name("self"), name, ast.Store()) if name not in declared:
                    raise TypeError(f"annotate {node.name}.{name} in __init__, to compile it")

    def _function(self, node: ast.FunctionDef, keyword: str) -> list[str]:
        inner = [each for statement in node.body for each in ast.walk(statement)]
        arguments = node.args
        if node.decorator_list or arguments.kwonlyargs or arguments.vararg or arguments.defaults:
            return []
        if any(isinstance(each, _CLOSURES) for each in inner):
            return []
        typed = {
            each.target.id: self._type(each.annotation).replace("long long", "cython.longlong")
            for each in inner
            if isinstance(each, ast.AnnAssign) and isinstance(each.target, ast.Name)
        }
        local = ", ".join(f"{name}={kind}" for name, kind in typed.items() if kind != "object")
        parameters = ", ".join(
            f"{self._type(each.annotation)} {each.arg}" if each.annotation else each.arg
            for each in arguments.args
        )
        signature = f"{keyword} {self._type(node.returns)} {node.name}({parameters})"
        return [f"@cython.locals({local})", signature] if local else [signature]

    def _type(self, annotation: ast.expr | None) -> str:
        match annotation:
            case ast.Name(name):
                return _SCALARS.get(name) or self._objects.get(name, "object")
            case ast.Subscript(container):
                return self._type(container)
            case ast.BinOp(optional, ast.BitOr(), ast.Constant(None)):
                kind = self._type(optional)
                return "object" if kind in _SCALARS.values() else kind
        return "object"


def _attributes(node: ast.ClassDef) -> Iterator[tuple[str, ast.expr]]:
    for method in node.body:
        if isinstance(method, ast.FunctionDef) and method.name == "__init__":
            for each in ast.walk(method):
                match each:
                    case ast.AnnAssign(ast.Attribute(ast.Name("self"), name), annotation):
                        yield name, annotation
