"""What tests do differently under tools/sanitize."""

import os

import pytest

ACTIVE = bool(os.environ.get("PYMINPACK_SANITIZER"))


def skip(reason):
    return pytest.mark.skipif(ACTIVE, reason=f"under a sanitizer, {reason}")


def carried_into(environment):
    """A child's environment, with what a checked library needs in order to load."""
    if not ACTIVE or environment is None:
        return environment
    preload = f"{os.environ['LD_PRELOAD']} {environment.get('LD_PRELOAD', '')}"
    options = {name: os.environ[name] for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS")}
    return {**environment, **options, "LD_PRELOAD": preload}
