import numpy as np
import pytest

from scanweld import describe_files
from scanweld.cli.main import main
from support.files import drive, write_las, write_plain, write_sbet

ROUTE = drive()


@pytest.fixture
def folder(tmp_path):
    write_las(tmp_path / "drive.laz", ROUTE.points, ROUTE.point_time)
    write_sbet(tmp_path / "sbet.out", ROUTE)
    (tmp_path / "control.csv").write_text("name,x,y,z\nA,{},{},{}\nB,1,2,3".format(*ROUTE.points[9]))
    np.savetxt(tmp_path / "matrix.txt", np.eye(4))
    return tmp_path


def test_each_file_is_described_and_they_fit(folder, capsys):
    assert main(["info", str(folder)]) == 0
    text = capsys.readouterr().out
    for words in (
        "4,000 points",
        "EPSG:25832",
        "adjusted standard",
        "SBET",
        "week seconds",
        "a matrix",
        "1 of 2 points",
    ):
        assert words in text
    assert text.endswith("The files fit together.\n")


def test_a_bad_file_does_not_hide_the_others(folder, capsys):
    (folder / "cut.laz").write_bytes((folder / "drive.laz").read_bytes()[:5000])
    assert main(["info", str(folder)]) == 1
    text = capsys.readouterr().out
    assert "cut.laz is damaged" in text and "4,000 points" in text
    assert "see the problem with cut.laz" in text and "fit together" not in text


def test_files_that_do_not_fit_say_why(folder):
    write_las(folder / "zone33.las", ROUTE.points, crs="EPSG:25833")
    write_las(folder / "far.las", ROUTE.points + 5000)
    write_plain(folder / "late.csv", ROUTE._replace(time=ROUTE.time + 9000))
    for name, cause in (
        ("zone33.las", "different systems"),
        ("late.csv", "share no time"),
        ("far.las", "overlaps no other"),
    ):
        assert cause in describe_files([folder / "drive.laz", folder / name]).together.summary()
