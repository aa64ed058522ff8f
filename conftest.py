"""Settings for every test, the docstrings' and the notebooks' included."""

import os

from hypothesis import settings

# The matrices here are small: more threads only slow them, above all when tests run in parallel.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
