"""Recurrences, index sets, and the polynomial space."""
