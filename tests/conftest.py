import pytest
from hypothesis import settings

from bernphase_kernels.backends import PACKAGES

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=list(PACKAGES))
def backend(request):
    """Every back end that the chooser lists, so that a new one joins the tests by being listed there."""
    return request.param
