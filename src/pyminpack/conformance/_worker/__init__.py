"""The process in which a target runs.

This package imports nothing from the rest of pyminpack, and NumPy only for a Python target, so
that it also runs under an interpreter that has no pyminpack installed.
"""
