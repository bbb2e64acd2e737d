import copy
import math
import sys

import numpy as np
import pytest

import pyminpack as mp
from pyminpack.conformance import Difference, Trace, diff, plot_gap, write_traces


def record(**options):
    return mp.lmdif(
        lambda x: [x[0] * x[1] - 3, x[1] - 1, x[0]], [2, 3], trace=True, **options
    ).trace


@pytest.fixture
def pair():
    trace = record()
    return trace, copy.deepcopy(trace)


@pytest.mark.parametrize(
    ("a", "b", "ulps"),
    [
        (1.0, 1 + 3 * 2.0**-52, 3),
        (-5e-324, 5e-324, 2),
        (0.0, -0.0, 0),
        (sys.float_info.max, math.inf, 1),
        (-math.inf, math.inf, 2 * 0x7FF << 52),
        (1.0, math.nan, None),
    ],
)
def test_the_first_component_is_named_with_its_distance(pair, a, b, ulps):
    pair[0].calls[4].x[1], pair[1].calls[4].x[1] = a, b
    pair[1].calls[6].x[0] += 1
    found = diff(*pair)
    assert (found.call, found.field, found.index, found.a, found.ulps) == (5, "x", 1, a, ulps)


def test_any_nan_equals_any_nan(pair):
    pair[0].calls[2].values[0], pair[1].calls[2].values[0] = math.nan, -math.nan
    assert diff(*pair) is None


def test_values_outputs_and_missing_calls_all_count(pair):
    a, b = pair
    b.outputs["nfev"] += 1
    assert diff(a, b) == Difference(None, "nfev", 0, len(a.calls), len(a.calls) + 1, None)
    del b.calls[8:]
    assert str(diff(a, b)) == "call 9: made by A, not by B"
    b.calls[1].values[2] = 0
    assert str(diff(a, b)).startswith("call 2, values[2]: A 2.0000000298023224, B 0.0")


def test_large_distances_are_not_given_in_ulps(pair):
    for a, b, distance in (
        (2, -2, "the opposite sign"),
        (2, -2.8, "off by 4.8"),
        (1, 3, "off by 2"),
    ):
        pair[0].outputs["x"][0], pair[1].outputs["x"][0] = a, b
        assert str(diff(*pair)).endswith(f"({distance})")


def test_traces_whose_inputs_differ_are_not_identical(command, tmp_path):
    record().save(tmp_path / "a")
    record(maxfev=999).save(tmp_path / "b")
    status, output, _ = command("diff", tmp_path / "a", tmp_path / "b")
    assert status == 1 and "input maxfev: A 600, B 999" in output


def test_an_input_under_another_name_is_said_not_to_be_compared(command, pair, tmp_path):
    pair[1].inputs["max_fev"] = pair[1].inputs.pop("maxfev")
    for name, trace in zip("ab", pair, strict=True):
        trace.save(tmp_path / name)
    _, output, _ = command("diff", tmp_path / "a", tmp_path / "b")
    assert "not compared: max_fev, maxfev" in output


def test_a_trace_without_inputs_is_said_to_have_none(command, pair, tmp_path):
    pair[1].inputs.clear()
    for name, trace in zip("ab", pair, strict=True):
        trace.save(tmp_path / name)
    _, output, _ = command("diff", tmp_path / "a", tmp_path / "b")
    assert output.startswith("Identical: 0 inputs") and "there are none in B" in output


def test_a_lacking_output_is_passed_over_but_not_a_misnamed_one(command, pair, tmp_path):
    x = pair[1].outputs.pop("x")
    pair[0].save(tmp_path / "a")
    pair[1].save(tmp_path / "b")
    status, output, _ = command("diff", tmp_path / "a", tmp_path / "b")
    assert status == 0 and "only A has, so not compared: x" in output
    pair[1].outputs["X"] = x
    assert diff(*pair) == Difference(None, "x", None, 2, 0, None)
    assert diff(*reversed(pair)) == Difference(None, "x", None, 0, 2, None)


def test_traces_with_nothing_in_common_are_not_called_identical():
    with pytest.raises(ValueError, match="in common"):
        diff(Trace("enorm", outputs={"value": np.ones(1)}), Trace("enorm"))


def test_the_command_reports_the_difference_and_draws_it(command, tmp_path):
    a, b, picture = tmp_path / "a", tmp_path / "b", tmp_path / "gap.png"
    record().save(a)
    record(constants="ieee").save(b)
    assert command("diff", a, a)[0] == 0
    status, output, _ = command("diff", a, b, "--plot", picture)
    assert status == 1
    assert f"First difference: {diff(a, b)}" in output
    assert "A argonne, B ieee" in output
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_picture_shows_the_gap_at_each_call(pair):
    pair[1].calls[0].x[1] = 4
    heights = plot_gap(*pair).axes[0].lines[0].get_ydata()
    assert len(heights) == len(pair[0].calls)
    assert heights[0] == 0.25 and max(heights[1:]) < 1e-19


def test_files_of_many_cases_are_compared_by_name(command, pair, tmp_path):
    other = record(factor=0.01)
    other.name = "other"
    pair[1].outputs["info"] += 1
    write_traces(tmp_path / "a", [other, pair[0]])
    write_traces(tmp_path / "b", [pair[1], other])
    status, output, _ = command("diff", tmp_path / "a", tmp_path / "b")
    assert (status, output.splitlines()[0]) == (1, "1 of 2 cases differ; the first is solve")
    assert command("diff", tmp_path / "a", tmp_path / "b", "--case", "other")[0] == 0
    assert command("diff", tmp_path / "a", tmp_path / "b", "--case", "none")[0] == 2


def test_a_skipped_case_is_not_a_difference(command, pair, tmp_path):
    pair[0].save(tmp_path / "a")
    Trace("lmdif", name=pair[0].name).save(tmp_path / "b")
    status, _, errors = command("diff", tmp_path / "a", tmp_path / "b")
    assert status == 2 and "skips the case" in errors


def test_an_unreadable_file_exits_with_2(command, tmp_path):
    (tmp_path / "a").write_text("hello")
    for name, complaint in (("a", "a, line 1: not a trace"), ("b", "No such file")):
        status, _, errors = command("diff", tmp_path / name, tmp_path / name)
        assert status == 2 and complaint in errors
