"""Scratch builds of Argonne's source with one fault planted. None of that source is kept here."""
