"""Learners decide which runs come next. They know nothing of Dask, files or clocks."""
