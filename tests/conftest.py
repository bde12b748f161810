import logging
import os

# Our matrices are small, and the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import structlog


@pytest.fixture(autouse=True)
def _plain_logs():
    """Undo what a command run inside this process configured."""
    structlog.reset_defaults()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.INFO))
