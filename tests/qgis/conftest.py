import pytest

from scanweld.simulate.spec import SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.qgis_host import start_qgis


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Holds a test to its mark `runs`. test_provider.py asks for such a mark for every algorithm."""
    if (mark := item.get_closest_marker("runs")) is None:
        return (yield)
    succeeded = item.funcargs["qgis"].succeeded
    succeeded.clear()
    result = yield
    assert {f"scanweld:{name}" for name in mark.args} <= succeeded, "The test did not run what its mark says."
    return result


@pytest.fixture(scope="session")
def running_qgis(tmp_path_factory):
    with start_qgis(tmp_path_factory.mktemp("qgis")) as qgis:
        yield qgis


@pytest.fixture
def qgis(running_qgis):
    """QGIS with an empty project."""
    running_qgis.clear_project()
    return running_qgis


@pytest.fixture(scope="session")
def street():
    return simulate_survey(SurveySpec(length=100, points=300_000), seed=1)


@pytest.fixture(scope="session")
def survey(street, tmp_path_factory):
    return street.write(tmp_path_factory.mktemp("survey") / "Straße 1")
