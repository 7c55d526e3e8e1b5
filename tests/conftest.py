import os

from hypothesis import settings

# Tests run side by side, so BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("gridsync", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("gridsync")
