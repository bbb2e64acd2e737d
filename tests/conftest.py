"""Tests that compile the library anew, or run a whole suite in another process, count as slow."""

import pytest

SLOW = (
    "clib/test_building_against_the_library.py::test_meson_alone",
    "compat/test_scipys_own_tests.py::test_scipys_tests_pass",
    "packaging/test_flags.py::",
    "solvers/test_instruction_sets.py::test_baseline_code",
    "tracing/test_traced_bits.py::test_again_without_avx512",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker(pytest.mark.slow)
