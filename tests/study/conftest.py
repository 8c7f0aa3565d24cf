import pytest
from distributed import Client


@pytest.fixture(scope="module")
def client():
    """In this process, which saves each test the start of a cluster."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, threads_per_worker=1, set_as_default=False, **options) as opened:
        yield opened
