"""Benchmarks. Run each from the checkout's root, one at a time: `python -m bench.NAME --help`."""
