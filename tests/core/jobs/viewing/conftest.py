import pytest

from support.painted_road import write_road


@pytest.fixture(scope="session")
def road(tmp_path_factory):
    return write_road(tmp_path_factory.mktemp("road"), suffix=".laz")
