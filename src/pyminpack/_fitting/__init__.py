"""Fitting a model to one curve or to many."""
