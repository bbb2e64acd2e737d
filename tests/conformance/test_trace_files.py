import os
import pickle
import random
import time
from pathlib import Path

import numpy as np
import pytest

from pyminpack.conformance import Call, FormatError, Trace, diff, read_traces, write_traces
from support.original import assert_same_bits

FORMAT_1 = Path(__file__).parent / "data/format-1.trace"
TEXT = FORMAT_1.read_text()


def load(tmp_path, content):
    path = tmp_path / "some.trace"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Trace.load(path)


def test_format_1_still_opens():
    trace = Trace.load(FORMAT_1)
    assert (trace.routine, trace.constants, trace.inputs["xtol"]) == (
        "lmder",
        "argonne",
        1.49012e-8,
    )
    assert [call.flag for call in trace.calls] == [1, 2, 1]
    assert trace.calls[1].values.tolist() == [1, 3, 0, 0, 2, 0]
    assert trace.outputs["x"].tolist() == [1.0000000000000009, 1.4999999999999987]


def test_every_double_survives_the_file(tmp_path):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * 5000))
    values = np.append(values, [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1.7976931348623157e308])
    Trace("enorm", calls=[Call(1, values, values, -2)], outputs={"info": values}).save(
        tmp_path / "t"
    )
    back = Trace.load(tmp_path / "t")
    for read in (back.calls[0].x, back.calls[0].values, back.outputs["info"]):
        assert_same_bits(read, values)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(" ", "\t ").rstrip(),
        ("# café\n\n" + TEXT.replace("\ncall iflag", "\n\n  # next\ncall iflag")).encode("latin-1"),
    ],
    ids=["crlf", "cr", "bom", "utf-16", "spacing", "comments"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    trace = load(tmp_path, content)
    assert len(trace.outputs) == 9
    assert diff(trace, FORMAT_1) is None


def test_numbers_may_be_spelled_as_other_languages_print_them(tmp_path):
    words = "0x1.8p+1 1.5D+02 0.25-100 Infinity -Inf NaN -nan(ind) +2 .5"
    trace = load(tmp_path, f"pyminpack-trace 1\ncase a b\nout x 9 {words}\nend")
    assert_same_bits(
        trace.outputs["x"], [3, 150, 0.25e-100, np.inf, -np.inf, np.nan, np.nan, 2, 0.5]
    )


@pytest.mark.parametrize(
    ("content", "line", "complaint"),
    [
        ("", 1, "not a trace"),
        (b"\x89PNG\r\n\x1a\n\0\0", 1, "not a trace"),
        ("x,y\n1,2\n", 1, "not a trace"),
        (TEXT.replace("trace 1", "trace 2 with more"), 1, "version 2 is newer"),
        (TEXT.removesuffix("end\n"), 31, "cut short"),
        (TEXT[: TEXT.index("6.0 2.0")], 16, "announces 3 numbers but has 1; the file seems cut"),
        (TEXT + TEXT, 33, "after 'end'"),
        (TEXT.replace("100.0", "100,0"), 12, "'100,0' is not a number"),
        (TEXT.replace("100.0", "1_00"), 12, "not a number"),
        (TEXT.replace("in n 1", "in m 1"), 5, "twice"),
        (TEXT.replace("call iflag 1 2\n", ""), 17, "no 'call iflag'"),
        (TEXT.replace("call x 2 2.0 3.0\n", ""), 15, "expected 'call x'"),
        (TEXT.replace("iflag 1 2", "iflag 1 2.5"), 17, "integer"),
        (TEXT.replace("case lmder solve\n", ""), 2, "before any 'case'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_its_name_and_line(tmp_path, content, line, complaint):
    with pytest.raises(FormatError, match=f"some.trace, line {line}: .*{complaint}") as refusal:
        load(tmp_path, content)
    assert pickle.loads(pickle.dumps(refusal.value)).line == line


def test_an_empty_file_is_said_to_be_empty(tmp_path):
    with pytest.raises(FormatError, match="is empty"):
        load(tmp_path, "")


def test_a_file_cut_anywhere_is_refused(tmp_path):
    for length in range(len(TEXT.rstrip())):
        with pytest.raises(FormatError):
            load(tmp_path, TEXT[:length])


def test_a_trace_that_could_not_be_read_back_is_not_written(tmp_path):
    for traces in (
        [Trace("lmder", name="my run")],
        [Trace("a"), Trace("a")],
        [Trace("a", constants="b")],
    ):
        with pytest.raises(ValueError, match=r"one word|twice|constants"):
            write_traces(tmp_path / "t", traces)
    assert not (tmp_path / "t").exists()


PIECES = [
    *TEXT.encode().split(),
    *(b"\n", b"\r", b"\0", b"#", b"\xff\xfe", b"\xef\xbb\xbf", b"\xe2\x80\xa8", b"\xd9\xa3", b"-0"),
    *(b"nan", b"-inf", b"1e999", b"0x1p99999", b"0x", b".-5", b"1.d", b"9" * 5000, b"stop", b"-1"),
]


def damaged(rng):
    content = TEXT.encode()
    for _ in range(rng.randint(1, 3)):
        separator = rng.choice([b"\n", b" ", b"."])
        parts = content.split(separator)
        at = rng.randrange(len(parts))
        new = [[], [rng.choice(parts)], [parts[at]] * 2, [rng.choice(PIECES)], [rng.randbytes(2)]]
        parts[at : at + 1] = rng.choice(new)
        content = separator.join(parts)
    return content.decode("latin-1").encode("utf-16") if rng.random() < 0.05 else content


def test_a_fuzzed_file_is_read_faithfully_or_refused_clearly(tmp_path):
    deadline = time.monotonic() + float(os.environ.get("PYMINPACK_FUZZ_SECONDS", "1"))
    path, copy, reference = tmp_path / "fuzzed", tmp_path / "copy", Trace.load(FORMAT_1)
    seed = first = 10**9 * int(os.environ.get("PYMINPACK_FUZZ_SEED", "0"))
    opened = 0
    while (seed := seed + 1) <= first + 300 or time.monotonic() < deadline:
        path.write_bytes(damaged(random.Random(seed)))
        try:
            traces = read_traces(path)
        except FormatError as refusal:
            assert str(refusal).startswith(f"{path}, line {refusal.line}: "), seed
            assert len(str(refusal)) < len(str(path)) + 700, seed
            continue
        opened += 1
        write_traces(copy, traces)
        for trace, again in zip(traces, read_traces(copy), strict=True):
            assert not (trace.calls or trace.outputs) or diff(trace, again) is None, seed
            assert (diff(trace, reference) is None) == (diff(reference, trace) is None), seed
    assert 0 < opened < seed - first - 1
