"""Names, the cache of programs, threads and pickles."""

import copy
import functools
import pickle
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.special

from pyminpack._tracing import compile, parameter_names, pickling

X = np.linspace(0, 4, 20)
START = np.array([1.2, 0.0])


def line(x, slope, offset=0.0, *, unit=1):
    return slope * x + offset


def program(model, x=X, **options):
    traced = model._curve(x, START, X.shape, **options)
    assert traced.agrees(x, [-7.0, 9.0])
    return traced.program


def test_names():
    assert parameter_names(line) == compile(line).names == ("slope", "offset")
    assert parameter_names(functools.partial(line, unit=2)) == ("slope", "offset")
    assert parameter_names(functools.wraps(line)(lambda *args: 0)) == ("slope", "offset")
    assert parameter_names(lambda x, a, *rest: 0) is None
    assert parameter_names(max) is None


def test_compile_is_idempotent_and_callable():
    model = compile(line)
    assert compile(model) is model and model(2, 3, offset=1) == 7
    with pytest.raises(TypeError, match="model must be callable"):
        compile(3)


def test_a_model_with_side_effects_costs_one_real_call_and_one_recording():
    calls = []
    model = compile(lambda x, a, b: calls.append(a) or a * x + b)
    first = model._curve(X, START, X.shape).program
    before = len(calls)
    assert model._curve(X.copy(), START + 1, X.shape).program is first
    assert len(calls) == before + 2
    assert float(calls[1] * 2) == 2.4  # a stand-in that was kept acts as its value


def test_one_program_serves_every_x_if_it_can():
    model = compile(line)
    programs = [program(model, X + k) for k in range(4)]
    assert programs[1] is programs[2] is programs[3]


def test_a_program_that_holds_x_is_not_used_for_another():
    model, x = compile(lambda x, a, b: np.where(a < 0, np.cumsum(x), b)), X.copy()
    for _ in range(3):
        program(model, x)
        x += 1


def test_changes_to_what_is_captured_are_seen_even_in_a_branch_not_taken():
    number, array, settings = 1.0, np.ones(20), types.SimpleNamespace(values={"k": 1.0})

    def helper():
        return settings.values["k"]

    model = compile(lambda x, a, b: np.where(a < 0, number * array * helper(), x))
    program(model)
    number = 2.0
    program(model)
    array[3] = 5
    program(model)
    settings.values["k"] = 3.0
    program(model)


def test_other_changes_are_seen_by_the_real_call_even_if_the_start_hides_them():
    table = np.ones(100_000)
    model = compile(lambda x, a, b: a * x + b * table[0])
    for table[0] in 1.0, 2.0:
        program(model)


def test_constant_arguments_of_a_system_are_compared():
    fun = compile(lambda x, c: np.where(x < 0, c["k"] if isinstance(c, dict) else c, x))
    for c in 1.0, 2.0, {"k": 3.0}, {"k": 4.0}:
        assert fun._system(np.ones(2), (c,), (False,)).agrees((c,), [-1.0, 1.0])


def test_agrees_can_fail():
    scale = [1.0]
    traced = compile(lambda x, a, b: scale[0] * a * x)._curve(X, START, X.shape)
    scale[0] = np.nextafter(1, 2)
    assert not traced.agrees(X, START)


@pytest.mark.parametrize("width", [0, 1e-9, 1, np.inf])
@pytest.mark.parametrize("side", [0, 1])
def test_the_model_is_called_only_inside_the_box(width, side):
    box, seen = (START - side * min(width, 1e300), START + (1 - side) * min(width, 1e300)), []
    if width == np.inf:
        box[1 - side][:] = -np.inf if side else np.inf
    model = compile(lambda x, a, b: seen.append((a, b)) or a * x + b)
    for _ in range(2):
        model._curve(X, START, X.shape, box=box)
    points = np.array([[float(value) for value in point] for point in seen])
    assert ((box[0] <= points) & (points <= box[1])).all()


def test_results_are_broadcast_and_x_may_be_anything():
    x = {"t": X}
    traced = compile(lambda x, a, b: a * x["t"] + b)._curve(x, START, (3, 20))
    assert traced.run(x, ((0, START),)) == [np.tile(1.2 * X, 3).tobytes()]
    assert compile(lambda x, a, b: a)._curve(None, START, (5,)).agrees(None, [3, 4])


def test_threads_share_a_model():
    model = compile(lambda x, *p: np.exp(np.array(p)[0] * x) + p[1])
    with ThreadPoolExecutor(4) as pool:
        assert len(list(pool.map(lambda k: program(model, X + k % 3), range(200)))) == 200


def closure():
    weights = np.arange(20.0)

    def power(x, k):
        return x * power(x, k - 1) if k else 1

    return lambda x, a, b=1: a * weights * power(x, 2) + scipy.special.erf(line(x, b))


@pytest.mark.parametrize("with_cloudpickle", [False, True])
@pytest.mark.parametrize("used", [False, True])
@pytest.mark.parametrize("function", [line, closure()])
def test_pickles(function, used, with_cloudpickle, monkeypatch):
    if not with_cloudpickle:
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
    model = compile(function)
    if used:
        program(model)
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert twin.names == model.names
        assert np.array_equal(twin(X, 2.0), model(X, 2.0))
        program(pickle.loads(pickle.dumps(twin)), X + 1)


def test_a_pickle_opens_in_a_fresh_process(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    data = pickle.dumps(compile(lambda x, a: np.exp(a * x) + scipy.special.erf(x)))
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(0.0, 1.0))"
    assert subprocess.check_output([sys.executable, "-c", script], input=data).strip() == b"1.0"


def test_bytecode_of_another_python_is_refused():
    with pytest.raises(pickle.UnpicklingError, match="another version of Python"):
        pickling.restore(1, b"\0\0\r\n", b"")


@pytest.mark.parametrize("function", [line, closure()])
def test_a_pickle_names_no_private_module(function, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    data = pickle.dumps(compile(function))
    assert b"pyminpack" in data and b"pyminpack._" not in data
