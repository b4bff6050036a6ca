import pytest

from tests.fleet.deployment import Deployment


@pytest.fixture
def d(tmp_path):
    """A station that has been normal for some minutes, and an office that knows it."""
    with Deployment(tmp_path) as deployment:
        deployment.station.start()
        deployment.run(25)
        assert deployment.verdicts() == ("normal", "normal")
        yield deployment
