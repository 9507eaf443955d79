import pytest

from mmw_gym.io.arrays.child import one_child


@pytest.fixture(scope="module", autouse=True)
def _shared_child():
    """Starting a child for each MAT or HDF5 file would take most of these tests' time."""
    with one_child():
        yield
