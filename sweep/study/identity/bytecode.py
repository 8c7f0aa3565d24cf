"""What a function does, read from its bytecode: one typed at a prompt has no source."""

import dis
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Literal

Action = Literal["read", "assign", "add"]

_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST")
_PARTS = ("_ATTR", "_SUBSCR", "_SLICE")
_FILLING_METHODS = frozenset(
    {"add", "append", "appendleft", "clear", "discard", "extend", "insert", "move_to_end"}
    | {"pop", "popitem", "popleft", "remove", "setdefault", "update"}
)


@dataclass(frozen=True)
class Use:
    """A variable and the attributes or constant keys that follow it, as in `self.seen["n"]`."""

    path: tuple[str, ...]
    is_global: bool
    action: Action
    """To "add" is to call a method that would change a list, a set or a dictionary."""


def instructions(code: CodeType) -> list[object]:
    """Without line numbers, docstrings or whatever else comments and layout change."""
    real = [each for each in dis.get_instructions(code) if each.opname != "NOP"]
    listed: list[object] = []
    for each in real:
        argument = each.argval
        if isinstance(argument, CodeType):
            argument = instructions(argument)
        elif each.opcode in dis.hasjrel:
            argument = sum(other.offset < argument for other in real)
        elif each.opname == "KW_NAMES":
            argument = code.co_consts[each.arg or 0]
        listed.append((each.opname, argument))
    return listed


def imports(code: CodeType) -> Iterator[tuple[str, int, tuple[str, ...]]]:
    """The module, the number of dots before it and the names of each import in a function."""
    for block in _blocks(code):
        steps = [each for each in dis.get_instructions(block) if each.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield step.argval, level.argval, names.argval or ()


def called_names(code: CodeType) -> set[str]:
    """Return the last name before each call, as `seed` in `np.random.seed(1)`."""
    called = set()
    for block in _blocks(code):
        names: dict[tuple[int | None, int | None], str] = {}
        for step in dis.get_instructions(block):
            if step.opname.startswith((*_LOADS, "LOAD_ATTR", "LOAD_METHOD")):
                names[_start(step)] = str(step.argval)
            elif step.opname.startswith("CALL") and _start(step) in names:
                called.add(names[_start(step)])
    return called


def keywords(code: CodeType) -> set[str]:
    """Return the names of the keyword arguments in all calls, with any other tuples of text."""
    tuples = (each for block in _blocks(code) for each in block.co_consts if type(each) is tuple)
    return {name for each in tuples for name in each if isinstance(name, str)}


def uses(code: CodeType) -> Iterator[Use]:
    """Each use of a variable, in a function and in those that it defines."""
    for block in _blocks(code):
        steps = list(dis.get_instructions(block))
        for index, step in enumerate(steps):
            is_global = step.opname.endswith(("GLOBAL", "NAME"))
            if step.opname == "STORE_GLOBAL" or (
                step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            ):
                yield Use((step.argval,), is_global, "assign")
            elif step.opname.startswith(_LOADS):
                names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
                path, action = _follow(steps, index)
                yield Use((names[-1], *path), is_global, action)


def _follow(steps: list[dis.Instruction], index: int) -> tuple[list[str], Action]:
    """The steps that act on a variable are those whose source text starts where its own does."""
    path: list[str] = []
    named = True
    for before, step in zip(steps[index:], steps[index + 1 :], strict=False):
        if _start(step) != _start(steps[index]):
            continue
        if step.opname.startswith((*_LOADS, "CALL")):
            break
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _FILLING_METHODS:
            return path, "add"
        if step.opname.endswith(("_ATTR", "_METHOD")):
            path += [step.argval] * named
        elif before.opname == "LOAD_CONST" and isinstance(before.argval, str):
            path += [before.argval] * (named and step.opname.endswith(("SUBSCR", "COPY")))
        elif step.opname == "BINARY_SUBSCR":
            named = False
        if step.opname.startswith(("STORE_", "DELETE_")) and step.opname.endswith(_PARTS):
            # `a.b += 1` reads b before it stores it.
            return list(dict.fromkeys(path)), "assign"
    return path, "read"


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    where = step.positions or dis.Positions()
    return where.lineno, where.col_offset


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)
