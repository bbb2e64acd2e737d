import numpy as np
import pytest

import pyminpack as mp
from pyminpack.conformance import Trace, diff
from support import original
from support.original import assert_same_bits

FULL = ["hybrd", "hybrj", "lmdif", "lmder", "lmstr"]
DRIVERS = FULL + [f"{name}1" for name in FULL]


def valley(x):
    return np.array([10 * (x[1] - x[0] * x[0]), 1 - x[0]])


def slopes(x):
    return np.array([[-20 * x[0], 10], [-1, 0]])


def solve(driver, wrap=lambda function: function, **options):
    derivatives = {"hybrj": [slopes], "lmder": [slopes], "lmstr": [lambda x, i: slopes(x)[i]]}
    callbacks = map(wrap, [valley, *derivatives.get(driver[:5], [])])
    return getattr(mp, driver)(*callbacks, [-1.2, 1], **options)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_trace_holds_every_callback_and_the_outputs(driver):
    seen = []

    def noting(function):
        def noted(x, *row):
            seen.append((x.copy(), function(x, *row)))
            return seen[-1][1]

        return noted

    result = solve(driver, noting, trace=True)
    assert len(result.trace.calls) == len(seen)
    for call, (x, values) in zip(result.trace.calls, seen, strict=True):
        assert_same_bits(call.x, x)
        assert_same_bits(call.values, values.ravel("F"))
    assert [call.flag for call in result.trace.calls[:2]] == [1, 2]
    untraced = solve(driver)
    assert untraced.trace is None
    for name in ("x", "fvec", "info", "nfev", "fjac", "qtf", "diag"):
        assert_same_bits(result.trace.outputs[name], np.ravel(getattr(untraced, name), "F"), name)


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_original_leaves_the_same_trace(driver, tmp_path):
    solve(driver, trace=True, library=original.libminpack()).trace.save(tmp_path / "theirs")
    assert diff(solve(driver, trace=True).trace, tmp_path / "theirs") is None


def test_the_monitor_and_a_stop_are_recorded():
    def monitor(x, fvec):
        raise mp.Stop(-7)

    trace = solve("lmder", monitor=monitor, trace=True).trace
    assert [(call.flag, call.stop) for call in trace.calls[:3]] == [(1, 0), (2, 0), (0, -7)]
    assert trace.outputs["info"] == -7


def test_a_stop_in_the_very_first_call_is_recorded(tmp_path):
    def refuse(x):
        raise mp.Stop(-3)

    mp.lmdif(refuse, [2.0], trace=True).trace.save(tmp_path / "t")
    (call,) = Trace.load(tmp_path / "t").calls
    assert (call.flag, call.x.tolist(), call.values.size, call.stop) == (1, [2.0], 0, -3)


def test_changing_the_result_leaves_the_trace_alone():
    result = solve("lmdif", trace=True)
    result.x[:] = 5
    assert result.trace.outputs["x"] == pytest.approx([1, 1])


def test_trace_must_be_a_flag():
    with pytest.raises(TypeError, match="trace"):
        solve("hybrd", trace="run.trace")
