"""The scripts behind the figures in docs/. Run one with `python -m benchmarks.NAME`."""

import os

# One core for each side of a comparison.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
