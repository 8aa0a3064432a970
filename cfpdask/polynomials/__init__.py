"""Marginals and their recurrences, index sets, and the polynomial space."""
