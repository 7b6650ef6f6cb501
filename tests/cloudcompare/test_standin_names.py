"""Collected only inside a real CloudCompare. Anywhere else it would compare the stand-in with itself."""

from support import pycc_standin


def test_the_standin_has_nothing_that_the_host_lacks(host):
    standin = pycc_standin.build(host.version)
    assert host.pycc is not standin
    for name, member in vars(standin).items():
        if not name.startswith("_"):
            inside = [inner for inner in dir(member) if not inner.startswith("_")]
            assert hasattr(host.pycc, name)
            assert [inner for inner in inside if not hasattr(getattr(host.pycc, name), inner)] == []
