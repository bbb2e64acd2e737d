"""Containers, labels, masks, units, names and shapes become one checked problem."""
