"""Translates branches, loops and returns."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Iterator, Sequence

from ocorg_ros.symbolic.c import arithmetic, assignments, sequences
from ocorg_ros.symbolic.c.expressions import condition, evaluate, in_order
from ocorg_ros.symbolic.c.frame import Frame, stores_in
from ocorg_ros.symbolic.c.kinds import (
    INT,
    NONE,
    ArrayKind,
    Static,
    Unsupported,
    Value,
    as_tuple,
    describe,
    fits_32_bits,
    joined,
    number,
    widened,
)
from ocorg_ros.symbolic.c.unit import bare


def run(frame: Frame, nodes: Sequence[ast.stmt]) -> bool:
    """Translate statements. Returns whether control may reach their end."""
    for node in nodes:
        try:
            if not _statement(frame, node):
                return False
        except Unsupported as error:
            frame.locate(error, node)
            raise
    return True


def emit_return(frame: Frame, value: Value) -> None:
    """`return value`."""
    kind = as_tuple(value.kind) or value.kind
    if isinstance(kind, ArrayKind) or (isinstance(kind, Static) and kind != NONE.kind):
        raise Unsupported(f"A kernel cannot return {describe(kind)}.")
    if frame.result is not None:
        kind = joined(frame.result, kind)
        frame.is_settled &= kind == frame.result
    frame.result = kind
    frame.lines.append(f"return {bare(sequences.converted(frame, value, kind).text)}".strip() + ";")


def _statement(frame: Frame, node: ast.stmt) -> bool:
    match node:
        case ast.Pass() | ast.Expr(value=ast.Constant(value=str())):
            pass
        case ast.Expr(value=expression):
            if (value := evaluate(frame, expression)).text:
                frame.lines.append(f"(void){value.text};")
        case ast.Assign(targets=targets, value=source):
            assignments.assign(frame, targets, source)
        case ast.AnnAssign(target=target, value=ast.expr() as source):
            assignments.assign(frame, [target], source)
        case ast.AugAssign(target=target, op=op, value=source):
            assignments.update(frame, target, op, source)
        case ast.If():
            return _branch(frame, node)
        case ast.For() | ast.While():
            return _loop(frame, node)
        case ast.Return(value=result):
            emit_return(frame, evaluate(frame, result) if result else NONE)
            return False
        case ast.Break() | ast.Continue():
            frame.lines.append(frame.loops[-1][1] if isinstance(node, ast.Break) else "continue;")
            return False
        case _:
            raise Unsupported(f"The statement {type(node).__name__} has no C form.")
    return True


def _branch(frame: Frame, node: ast.If) -> bool:
    """A branch that a constant rules out is left untranslated: its formulas may not exist."""
    test = condition(frame, node.test)
    if test.constant is not None:
        return run(frame, node.body if test.constant else node.orelse)
    with frame.writing_to([]) as first:
        goes_on = run(frame, node.body)
    with frame.writing_to([]) as second:
        goes_on |= run(frame, node.orelse)
    frame.block(f"if ({bare(test.text)})", first, second)
    return goes_on


def _loop(frame: Frame, node: ast.For | ast.While) -> bool:
    label, body = frame.fresh_name("after"), list[str]()
    leave = f"goto {label};" if node.orelse else "break;"
    if isinstance(node, ast.For):
        head, item = _iteration(frame, node.iter, body)
    frame.loops.append((len(frame.writes), leave))
    with frame.writing_to(body):
        if isinstance(node, ast.For):
            with _loop_variable(frame, node, item):
                run(frame, node.body)
        else:
            head = _while_head(frame, node.test)
            run(frame, node.body)
    frame.loops.pop()
    frame.block(head, body)
    goes_on = run(frame, node.orelse) and head != "while (true)"
    if node.orelse and any(line.endswith(leave) for line in body):
        frame.lines.append(f"{label}:;")
    return goes_on or any(map(_breaks, node.body))


def _while_head(frame: Frame, node: ast.expr) -> str:
    test = condition(frame, node)
    if not frame.lines:
        return f"while ({bare(test.text)})"
    frame.lines.append(f"if ({bare(arithmetic.opposite(test).text)}) break;")
    return "for (;;)"


def _breaks(node: ast.stmt) -> bool:
    """Whether it may leave the loop that it is in."""
    if isinstance(node, ast.If):
        return any(map(_breaks, [*node.body, *node.orelse]))
    return isinstance(node, ast.Break) or any(map(_breaks, getattr(node, "orelse", [])))


def _iteration(frame: Frame, node: ast.expr, body: list[str]) -> tuple[str, Value]:
    """The head of a `for` loop, and its item. Python evaluates the iterable only once."""
    sequence = None
    if isinstance(node, ast.Call) and evaluate(frame, node.func).kind == Static(range):
        if node.keywords or not 1 <= len(node.args) <= 3:
            raise Unsupported("range() takes one to three integers.")
        ends = [frame.kept(widened(item, INT)) for item in in_order(frame, node.args)]
    else:
        sequence = sequences.viewed(frame.kept(evaluate(frame, node)))
        ends = [sequence.sizes[0]]
    start, stop, step = ([number(0)] * (len(ends) == 1) + ends + [number(1)])[:3]
    if not step.constant:
        raise Unsupported("The step of range() must be a constant other than 0.")
    rises = step.low > 0
    low, high = (start.low, stop.high - 1) if rises else (stop.low + 1, start.high)
    counter = Value(frame.fresh_name("n"), INT, low=min(low, high), high=high)
    following = arithmetic.binary(ast.Add, counter, step)
    # On a 32-bit processor, that saves a twentieth of the code.
    kind = "int_fast32_t" if all(map(fits_32_bits, (start, stop, following))) else "int64_t"
    goes_on = f"{counter.text} {'<' if rises else '>'} {stop.text}"
    advance = f"{counter.text} = {bare(following.text)}"
    head = f"for ({kind} {counter.text} = {start.text}; {goes_on}; {advance})"
    if sequence is None:
        return head, counter
    with frame.writing_to(body):
        return head, sequences.subscript(frame, sequence, [counter._replace(low=0)])


@contextlib.contextmanager
def _loop_variable(frame: Frame, node: ast.For, item: Value) -> Iterator[None]:
    """Assign the loop's variable. Within the body its range is known, unless that assigns to it."""
    assignments.store(frame, node.target, item)
    name = node.target.id if isinstance(node.target, ast.Name) else ""
    is_narrowed = frame.stores[name] > 1 and name not in stores_in(*node.body)
    if is_narrowed:
        frame.known[name] = assignments.with_facts(frame.variables[name], item)
    yield
    if is_narrowed:
        del frame.known[name]
