"""Running a problem: chunks, threads and dask; the engines; the search for starts."""
