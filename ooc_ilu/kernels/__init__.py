"""The compiled inner loops. They release the GIL, do their arithmetic through SciPy's BLAS, and know no policy."""
