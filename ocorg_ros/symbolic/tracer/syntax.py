"""The transformation of a function's syntax tree that routes calls and branches to `hooks`."""

from __future__ import annotations

import ast
import copy
import functools
from collections.abc import Iterator

#: Rewritten code holds the hooks as a constant, in place of this one.
HOOKS = "<tracer>"
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_JUMPS = (ast.Return, ast.Break, ast.Continue)
_ESCAPES = (*_JUMPS, ast.Raise, ast.Assert, ast.Delete)
_LOGIC = (ast.Invert, ast.BitAnd, ast.BitOr)
_SCOPE_BOUND = (ast.Yield, ast.YieldFrom, ast.Await, ast.NamedExpr)


def _hook(name: str, *arguments: ast.expr, at: ast.AST) -> ast.expr:
    function = ast.Attribute(ast.Constant(HOOKS), name, ast.Load())
    return ast.copy_location(ast.Call(function, list(arguments), []), at)


def _thunk(value: ast.expr) -> ast.Lambda:
    return ast.Lambda(ast.arguments([], [], None, [], [], None, []), value)


def _fresh(value: ast.expr) -> ast.expr:
    if isinstance(value, ast.Tuple):
        value.elts = list(map(_fresh, value.elts))
    return _hook("fresh", value, at=value) if isinstance(value, (ast.BinOp, ast.UnaryOp)) else value


def _contains(node: ast.AST, kinds: tuple[type, ...]) -> bool:
    return any(isinstance(item, kinds) for item in ast.walk(node))


def _without_continue(body: list[ast.stmt]) -> list[ast.stmt]:
    """A loop's body, with what follows `if ...: continue` moved into that `else`."""
    for at, node in enumerate(body):
        if isinstance(node, ast.If) and isinstance(node.body[-1], ast.Continue):
            node.body[-1] = ast.copy_location(ast.Pass(), node.body[-1])
            node.orelse = _without_continue(node.orelse + body[at + 1 :])
            return body[: at + 1]
    return body


def _masked(node: ast.AST) -> ast.If | None:
    """`y[m] = f(x[m])` becomes `y[m] = f(x)` if m is a mask of symbols, which then selects."""
    if not isinstance(node, (ast.Assign, ast.AugAssign)) or hasattr(node, "is_masked"):
        return None
    target = node.target if isinstance(node, ast.AugAssign) else node.targets[0]
    if not isinstance(target, ast.Subscript) or not _may_be_mask(target.slice):
        return None
    key = ast.dump(target.slice)

    class Unmasked(ast.NodeTransformer):
        def visit_Subscript(self, part: ast.Subscript) -> ast.AST:
            return part.value if ast.dump(part.slice) == key else self.generic_visit(part)

    value = Unmasked().visit(copy.deepcopy(node.value))
    if isinstance(node, ast.AugAssign):
        value = ast.BinOp(copy.deepcopy(target.value), node.op, value)
    elif ast.dump(value) == ast.dump(node.value):
        return None
    whole = ast.copy_location(ast.Assign([copy.deepcopy(target)], value), node)
    vars(whole)["is_masked"] = vars(node)["is_masked"] = True
    test = _hook("is_mask", copy.deepcopy(target.slice), at=node)
    return ast.copy_location(ast.If(test, [whole], [node]), node)


def _may_be_mask(key: ast.expr) -> bool:
    """Also whether it does no harm to evaluate it twice."""
    is_logic = isinstance(key, (ast.UnaryOp, ast.BinOp)) and isinstance(key.op, _LOGIC)
    return (is_logic or isinstance(key, (ast.Name, ast.Compare))) and not _contains(
        key, _SCOPE_BOUND
    )


class Rewriter(ast.NodeTransformer):
    """Each method's docstring gives what its kind of node becomes."""

    def __init__(self) -> None:
        self._in_function = False
        self._forks = 0

    def visit(self, node: ast.AST) -> ast.AST:
        outside = self._in_function
        if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
            self._in_function = not isinstance(node, ast.ClassDef)
        elif isinstance(node, ast.For):
            node.body = _without_continue(node.body)
        elif outside and (masked := _masked(node)):
            self.generic_visit(masked)
            return masked
        self.generic_visit(node)
        self._in_function = outside
        change = getattr(self, f"_{type(node).__name__.lower()}", None)
        return change(node) if change and outside else node

    def _call(self, node: ast.Call) -> ast.expr:
        """traceable(f)(...)"""
        node.func = _hook("traceable", node.func, at=node)
        return node

    def _assign(self, node: ast.Assign) -> ast.stmt:
        """name = fresh(a * b), so that symbols can be written into that array."""
        node.value = _fresh(node.value)
        return node

    def _subscript(self, node: ast.Subscript) -> ast.expr:
        """item(a, index)"""
        if not isinstance(node.ctx, ast.Load) or isinstance(node.slice, (ast.Constant, ast.Slice)):
            return node
        keys = ast.Attribute(ast.Constant(HOOKS), "key", ast.Load())
        return _hook("item", node.value, ast.Subscript(keys, node.slice, ast.Load()), at=node)

    def _binop(self, node: ast.BinOp) -> ast.expr:
        """dense(a) @ b"""
        if isinstance(node.op, ast.MatMult):
            node.left = _hook("dense", node.left, at=node)
        return node

    def _unaryop(self, node: ast.UnaryOp) -> ast.expr:
        """negate(a)"""
        return _hook("negate", node.operand, at=node) if isinstance(node.op, ast.Not) else node

    def _boolop(self, node: ast.BoolOp) -> ast.expr:
        """conjoin(a, lambda: b) or disjoin(a, lambda: b)"""
        if _contains(node, _SCOPE_BOUND):
            return node
        name = "conjoin" if isinstance(node.op, ast.And) else "disjoin"
        return functools.reduce(lambda a, b: _hook(name, a, _thunk(b), at=node), node.values)

    def _compare(self, node: ast.Compare) -> ast.expr:
        """a < b and b < c; or identical(a, b)"""
        if len(node.ops) == 1 and isinstance(node.ops[0], (ast.Is, ast.IsNot)):
            same = _hook("identical", node.left, *node.comparators, at=node)
            return same if isinstance(node.ops[0], ast.Is) else _hook("negate", same, at=node)
        if len(node.ops) == 1 or _contains(node, _SCOPE_BOUND):
            return node
        parts = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        pairs: list[ast.expr] = [ast.Compare(a, [op], [b]) for a, op, b in parts]
        return self._boolop(ast.copy_location(ast.BoolOp(ast.And(), pairs), node))

    def _ifexp(self, node: ast.IfExp) -> ast.expr:
        """choose(test, lambda: a, lambda: b)"""
        if _contains(node, _SCOPE_BOUND):
            return node
        return _hook("choose", node.test, _thunk(node.body), _thunk(node.orelse), at=node)

    def _if(self, node: ast.If) -> ast.stmt:
        """The loop that `Fork` shows."""
        if _contains(node, _ESCAPES + _SCOPE_BOUND):
            return node
        sides = ast.Module(node.body + node.orelse, [])
        names = [item for item in ast.walk(sides) if isinstance(item, ast.Name)]
        used = sorted({item.id for item in names if not item.id.startswith("_fork")})
        assigned = sorted(set(_assigned(sides)).intersection(used))
        self._forks += 1
        fork, hooks = f"_fork{self._forks}", repr(HOOKS)
        result = ast.parse(
            f"for {fork} in {hooks}.Fork(0, {tuple(assigned)}, {tuple(used)}, {hooks}.frame()):\n"
            f" if {fork}.side is None: [{', '.join(assigned)}] = {fork}.values\n"
            f" elif {fork}.side: pass"
        ).body[0]
        for item in ast.walk(result):
            ast.copy_location(item, node.test)
        assert isinstance(result, ast.For) and isinstance(result.iter, ast.Call)
        result.iter.args[0] = node.test
        _, choice = (item for item in ast.walk(result.body[0]) if isinstance(item, ast.If))
        choice.body, choice.orelse = node.body, node.orelse
        return result

    def _try(self, node: ast.Try) -> ast.stmt:
        """try: with catching(): ..."""
        can_go_on = any(not isinstance(item.body[-1], ast.Raise) for item in node.handlers)
        if can_go_on or any(_contains(x, _JUMPS) for x in [*node.handlers, *node.finalbody]):
            item = ast.withitem(_hook("catching", at=node))
            node.body = [ast.copy_location(ast.With([item], node.body), node)]
        return node

    def _with(self, node: ast.With) -> ast.stmt:
        """with managed(manager): ..."""
        for item in node.items:
            item.context_expr = _hook("managed", item.context_expr, at=node)
        return node


def _assigned(node: ast.AST) -> Iterator[str]:
    """The variables that are assigned in this scope."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id
        elif isinstance(child, ast.FunctionDef):
            yield child.name
        elif not isinstance(child, (ast.Lambda, ast.comprehension)):
            yield from _assigned(child)
