"""Tests that cannot work under tools/sanitize."""

import os

import pytest

ACTIVE = bool(os.environ.get("PYMINPACK_SANITIZER"))


def skip(reason):
    return pytest.mark.skipif(ACTIVE, reason=f"under a sanitizer, {reason}")
