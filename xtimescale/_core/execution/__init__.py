"""How work is run: in pieces that fit memory, in threads or as a dask graph."""
