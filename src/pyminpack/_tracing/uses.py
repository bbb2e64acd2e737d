"""How a function's code uses the things that it names.

A thing that is only called, or only asked for attributes, cannot be told from a proxy.
"""

import dis
import functools
import itertools
import sys
from collections.abc import Iterator
from types import CodeType, FrameType
from typing import Literal, TypeAlias

Use: TypeAlias = Literal["called", "dotted", "other"]

_GETS = frozenset(["LOAD_ATTR", "LOAD_METHOD"])
_DOTS = _GETS | {"STORE_ATTR", "LOAD_SUPER_ATTR"}
# Which neighbour of a callable is the PUSH_NULL that a call needs.
_NULL_SIDE = 1 if sys.version_info >= (3, 13) else -1


@functools.lru_cache(maxsize=1024)
def _loads(code: CodeType) -> dict[int, tuple[dis.Instruction, Use]]:
    """By its offset, each instruction that reads a variable or an attribute."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    loads: dict[int, tuple[dis.Instruction, Use]] = {}
    is_called = False  # of the dotted name that is being read
    for i, step in enumerate(steps[:-1]):
        if "LOAD_" not in step.opname or step.opname == "LOAD_CONST":
            continue
        has_flag = step.opname == "LOAD_GLOBAL" or (
            step.opname == "LOAD_ATTR" and sys.version_info >= (3, 12)
        )
        is_called = (
            (is_called and step.opname in _GETS and steps[i - 1].offset in loads)
            or step.opname == "LOAD_METHOD"
            or (has_flag and bool((step.arg or 0) & 1))
            or steps[i + _NULL_SIDE].opname == "PUSH_NULL"
        )
        before = [it for it in steps[max(i - 1, 0) : i] if it.opname == "LOAD_GLOBAL"]
        is_mapped = [it.argval for it in before] == ["map"]
        after = [it.opname for it in steps[i + 1 : i + 3]]
        is_dotted = after[0] in _DOTS or after == ["COPY", "LOAD_ATTR"]  # as in self.calls += 1
        loads[step.offset] = (
            step,
            "dotted" if is_dotted else "called" if is_called or is_mapped else "other",
        )
    return loads


def use_at(frame: FrameType) -> Use:
    """That of the name which the frame is reading just now."""
    code, offset = frame.f_code, frame.f_lasti
    # Once an instruction has been specialised, the frame may point into the cache that follows it.
    while offset > 0 and code.co_code[offset] == dis.opmap["CACHE"]:
        offset -= 2
    load = _loads(code).get(offset)
    return load[1] if load else "other"


def all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for item in code.co_consts:
        if type(item) is CodeType:
            yield from all_code(item)


@functools.lru_cache(maxsize=1024)
def use_of(code: CodeType, variable: str) -> Use:
    """That of a local or captured variable, wherever it is read."""
    uses: set[Use] = set()
    for inner in all_code(code):
        if "locals" in inner.co_names:
            return "other"
        # Any other load of a cell only gathers it for a closure.
        load = "DEREF" if variable in inner.co_cellvars + inner.co_freevars else "FAST"
        for step, use in _loads(inner).values():
            # One instruction may read two variables.
            names = step.argval if type(step.argval) is tuple else (step.argval,)
            if load in step.opname and variable in names:
                uses.add(use if names.index(variable) == len(names) - 1 else "other")
    return "other" if "other" in uses else "called" if uses == {"called"} else "dotted"


@functools.lru_cache(maxsize=1024)
def compares_identities(code: CodeType) -> bool:
    """Whether it has an ``is`` that may be about numbers, as ``is None`` is not."""
    for inner in all_code(code):
        for before, step in itertools.pairwise(dis.get_instructions(inner)):
            if step.opname == "IS_OP":
                is_constant = before.opname == "LOAD_CONST" and not step.is_jump_target
                if not is_constant or type(before.argval) in (int, float):
                    return True
    return False


def line_of(code: CodeType, name: str) -> int | None:
    """The first line on which a global or an attribute of this name is read."""
    for inner in all_code(code):
        for step, _ in _loads(inner).values():
            if step.argval == name and step.positions:
                return step.positions.lineno
    return code.co_firstlineno


@functools.lru_cache(maxsize=1024)
def stored_globals(code: CodeType) -> frozenset[str]:
    steps = (step for inner in all_code(code) for step in dis.get_instructions(inner))
    return frozenset(step.argval for step in steps if step.opname == "STORE_GLOBAL")
