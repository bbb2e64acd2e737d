"""The drawn faults that cannot change a result, and why."""

HARMLESS: dict[str, str] = {}
