"""Reads from a function's code every way in which it reaches outside itself.

Only what is listed here is understood. Any other instruction or attribute, such as one that a
later Python brings, makes the code unreadable, and then nothing is proved about it.
"""

import dis
from types import CodeType
from typing import Literal, NamedTuple

from pyminpack._tracing.handlers import handlers
from pyminpack._tracing.pure_functions import BEFORE_TARGET

ANY_NUMBER = 1 << 30  # of arguments

# Instructions that touch nothing but the stack, local variables and the values on them.
_LOCAL = frozenset(
    """
    BEFORE_WITH BINARY_OP BINARY_SLICE BINARY_SUBSCR BUILD_CONST_KEY_MAP BUILD_LIST BUILD_MAP
    BUILD_SLICE BUILD_STRING BUILD_TUPLE CALL CALL_FUNCTION_EX CALL_INTRINSIC_1 CALL_KW
    CHECK_EXC_MATCH COMPARE_OP CONTAINS_OP CONVERT_VALUE COPY COPY_FREE_VARS DICT_MERGE DICT_UPDATE
    END_FOR FORMAT_SIMPLE FORMAT_VALUE FORMAT_WITH_SPEC FOR_ITER GET_ITER JUMP_BACKWARD
    JUMP_BACKWARD_NO_INTERRUPT JUMP_FORWARD JUMP_IF_FALSE_OR_POP JUMP_IF_TRUE_OR_POP KW_NAMES
    LIST_APPEND LIST_EXTEND LIST_TO_TUPLE LOAD_ASSERTION_ERROR LOAD_CLOSURE LOAD_CONST
    LOAD_FAST_AND_CLEAR MAKE_CELL MAKE_FUNCTION MAP_ADD NOP POP_EXCEPT POP_JUMP_BACKWARD_IF_FALSE
    POP_JUMP_BACKWARD_IF_NONE POP_JUMP_BACKWARD_IF_NOT_NONE POP_JUMP_BACKWARD_IF_TRUE
    POP_JUMP_FORWARD_IF_FALSE POP_JUMP_FORWARD_IF_NONE POP_JUMP_FORWARD_IF_NOT_NONE
    POP_JUMP_FORWARD_IF_TRUE POP_JUMP_IF_FALSE POP_JUMP_IF_NONE POP_JUMP_IF_NOT_NONE
    POP_JUMP_IF_TRUE POP_TOP PRECALL PUSH_EXC_INFO PUSH_NULL RAISE_VARARGS RERAISE RESUME
    RETURN_CONST RETURN_GENERATOR RETURN_VALUE SET_FUNCTION_ATTRIBUTE SWAP TO_BOOL UNARY_INVERT
    UNARY_NEGATIVE UNARY_NOT UNARY_POSITIVE UNPACK_EX UNPACK_SEQUENCE WITH_EXCEPT_START YIELD_VALUE
    """.split()  # noqa: SIM905
)
_WRITES = frozenset(["STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"])
_REBINDS = frozenset(["STORE_FAST", "STORE_DEREF", "DELETE_FAST", "DELETE_DEREF"])
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": ("LOAD_FAST", "LOAD_FAST"),
    "STORE_FAST_LOAD_FAST": ("STORE_FAST", "LOAD_FAST"),
    "STORE_FAST_STORE_FAST": ("STORE_FAST", "STORE_FAST"),
}

_TARGETS = "out", "copy", "overwrite_input"
_WRITING_METHODS = frozenset(["append", "extend", "fill", "insert", "pop", "sort", "update"])
# Of numbers, arrays, containers and ufuncs. None leads to anything but what its owner holds.
ATTRIBUTES = _WRITING_METHODS | frozenset(
    """
    T accumulate all any argmax argmin argsort astype clip conj conjugate copy cumprod cumsum dot
    dtype eps flatten get imag item items keys max mean min ndim nonzero outer prod ravel real
    reduce repeat reshape round searchsorted shape size squeeze std sum swapaxes take tiny tolist
    transpose values var
    """.split()  # noqa: SIM905
)


class Unreadable(Exception):
    """The code does something that is not understood."""


class Path(NamedTuple):
    """A variable and the attributes taken from it at once, as in ``np.linalg.norm``.

    The result of an expression counts as a local variable with no name.
    """

    scope: Literal["global", "free", "local"]
    name: str
    attributes: tuple[str, ...]
    # At most how many arguments its end is called with. None if it may be used in another way.
    arguments: int | None


class _Step(NamedTuple):
    op: str
    value: object
    effect: int | None  # on the depth of the stack; None for a jump
    is_target: bool


class Reading:
    """What one code object reads, with the functions nested in it. It is equal only to itself."""

    def __init__(self, code: CodeType) -> None:
        self.code = code
        # Whether it may write to an array or a container, be that its own or another's.
        self.writes = any(map(_names_a_target, code.co_consts))
        self.has_handlers = bool(handlers(code))
        self._paths: list[Path] = []
        self._rebound: set[str] = set()
        self._read(_steps(code))
        for item in code.co_consts:
            if type(item) is CodeType:
                self._include(Reading(item))
        paths = dict.fromkeys(self._paths)
        first = code.co_varnames[0] if code.co_argcount else None
        self.outside = tuple(path for path in paths if path.scope != "local")
        # In a method, these start at ``self``.
        self.from_first = tuple(p for p in paths if p.scope == "local" and p.name == first)
        self.is_method = first is not None and first not in self._rebound
        self.first_is_plain = all(ATTRIBUTES.issuperset(p.attributes) for p in self.from_first)
        self.rebinds_outside = not self._rebound.isdisjoint(code.co_freevars)
        for path in paths:
            if path.scope == "local":
                if path.name != first and not ATTRIBUTES.issuperset(path.attributes):
                    raise Unreadable
                self.writes |= may_write(path)

    def _read(self, steps: list[_Step]) -> None:
        code, i = self.code, 0
        while i < len(steps):
            op, value = steps[i][:2]
            i += 1
            if op == "LOAD_FAST" and value in (*code.co_cellvars, *code.co_freevars):
                continue  # the cell itself, on its way into a nested function
            if op in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST"):
                first = i
                while steps[i].op == "LOAD_ATTR" and not steps[i].is_target:
                    i += 1
                attributes = tuple(str(step.value) for step in steps[first:i])
                path = Path("global", str(value), attributes, _arguments(steps[i:]))
                self._paths.append(path if op == "LOAD_GLOBAL" else self._scoped(path))
            elif op == "LOAD_ATTR":
                self._paths.append(Path("local", "", (str(value),), _arguments(steps[i:])))
            elif op in _REBINDS:
                self._rebound.add(str(value))
            elif op in _WRITES or (op == "BINARY_OP" and str(value).endswith("=")):
                self.writes = True
            elif op == "IS_OP":
                # Equal contents say nothing about identity, except with None and the like.
                if steps[i - 2].op != "LOAD_CONST" or steps[i - 1].is_target:
                    raise Unreadable
            elif op not in _LOCAL:
                raise Unreadable

    def _scoped(self, path: Path) -> Path:
        return path._replace(scope="free" if path.name in self.code.co_freevars else "local")

    def _include(self, inner: "Reading") -> None:
        if not inner.first_is_plain:
            raise Unreadable
        self._paths += [p if p.scope == "global" else self._scoped(p) for p in inner.outside]
        self._rebound |= inner._rebound.intersection(inner.code.co_freevars)
        self.writes |= inner.writes


def may_write(path: Path) -> bool:
    """Whether it may end in a method of an array or a container that writes to something."""
    if not path.attributes:
        return False
    method = path.attributes[-1]
    if method not in BEFORE_TARGET:
        return method in _WRITING_METHODS
    return path.arguments is None or 1 + path.arguments > BEFORE_TARGET[method]


def _names_a_target(constant: object) -> bool:
    """Whether it may be the keyword in ``np.exp(y, out=y)`` or ``np.nan_to_num(y, copy=False)``."""
    names = constant if type(constant) is tuple else (constant,)
    return any(type(name) is str and name in _TARGETS for name in names)


def _steps(code: CodeType) -> list[_Step]:
    """The instructions, in the same terms for each version of Python."""
    steps, is_target = [], False
    for each in dis.get_instructions(code):
        op, is_target = each.opname, is_target or each.is_jump_target
        if op == "EXTENDED_ARG":
            continue
        if op in _PAIRS:
            for part, name in zip(_PAIRS[op], each.argval, strict=True):
                steps.append(_Step(part, name, 1 if part == "LOAD_FAST" else -1, is_target))
        else:
            op = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_FAST_CHECK": "LOAD_FAST"}.get(op, op)
            value = each.argrepr if op == "BINARY_OP" else each.argval
            jumps = each.opcode in dis.hasjrel
            effect = None if jumps else dis.stack_effect(each.opcode, each.arg)
            steps.append(_Step(op, value, effect, is_target))
        is_target = False
    return steps


def _arguments(following: list[_Step]) -> int | None:
    """How many arguments these steps push above the top of the stack, if they then call that."""
    depth = 0
    for i, (op, value, effect, _) in enumerate(following):
        if op == "PUSH_NULL" and i == 0:
            continue
        if op in ("PRECALL", "CALL", "CALL_KW", "CALL_FUNCTION_EX"):
            # CALL_FUNCTION_EX takes a tuple and perhaps a dict, and CALL_KW takes names as well.
            extra = op in ("CALL_KW", "CALL_FUNCTION_EX")
            is_second_half = i > 0 and following[i - 1].op == "PRECALL"
            if value == depth - extra and not is_second_half:
                return ANY_NUMBER if op == "CALL_FUNCTION_EX" else depth - extra
        if effect is None or op in ("COPY", "SWAP"):
            return None
        depth += effect
        if depth <= 0:
            return None
    return None


_MAX_READINGS = 1024
# By the id of the code, which the entry keeps alive. Code is slow to hash.
_readings: dict[int, tuple[Reading | None, CodeType]] = {}


def reading(code: CodeType) -> Reading | None:
    """None if the code cannot be understood, or assigns to a variable outside itself."""
    entry = _readings.get(id(code))
    if entry is None:
        try:
            found = Reading(code)
            entry = None if found.rebinds_outside else found, code
        except Unreadable:
            entry = None, code
        if len(_readings) >= _MAX_READINGS:
            _readings.clear()
        entry = _readings.setdefault(id(code), entry)
    return entry[0]
