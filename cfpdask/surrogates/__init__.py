"""Fits, and what is read from them: moments, Sobol indices and error estimates."""
