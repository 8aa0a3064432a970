"""The loop of asking, running and telling, driven by Dask or by a person with a spreadsheet."""
