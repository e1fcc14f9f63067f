import pytest

from tests.support.driver_clock import CLOCK


@pytest.fixture(autouse=True)
def _driven_clock(monkeypatch):
    CLOCK.take_over(monkeypatch)
