import os
from pathlib import Path

import pytest

# The suite runs in several processes, which would otherwise fight over BLAS threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture
def real_sweep():
    """Loads a sweep of real solver runs from beside the checkout, or skips the test."""
    import numpy as np

    def load(name):
        path = Path(__file__).parents[2] / "shared" / "data" / "sweeps" / f"{name}.npz"
        if not path.exists():
            pytest.skip(f"the real sweep {name!r} is not distributed with the repository")
        return np.load(path)

    return load
