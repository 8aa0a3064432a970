"""Study files, the Dask graph, clusters, the store and its statistics."""
