"""What the plugin adds to QGIS's start, and how soon it stops after Cancel. It needs `.ci/install-qgis`.

Set SCANWELD_QGIS=3.44 for that version.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from scanweld.simulate.files import write_survey
from scanweld.simulate.spec import SurveySpec

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.qgis_host import start_qgis

SURVEY = SurveySpec(length=400, points=4_000_000)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, start_qgis(Path(scratch, "qgis")) as qgis:
        starts = [qgis.restart_plugin() for _ in range(9)]
        survey = write_survey(SURVEY, Path(scratch, "survey"), suffix=".las")
        first, second = survey.clouds
        files = {"CLOUDS": survey.clouds, "TRAJECTORY": survey.trajectory}
        jobs = {
            "adjust": files | {"OUTPUT": Path(scratch, "out")},
            "measureties": files | {"OUTPUT": Path(scratch, "ties.gpkg")},
            "align": {"SOURCE": first, "TARGET": second, "OUTPUT": Path(scratch, "out.las")},
            "compare": {"CLOUDS": survey.clouds},
        }
        qgis.run("scanweld:checkinstallation")  # imports the libraries, once a session
        print(f"| QGIS {qgis.evaluate('Qgis.QGIS_VERSION').partition('-')[0]} | Seconds |\n|---|---|")
        print(f"| Loading the plugin, median of 9 | {statistics.median(starts):.3f} |")
        for name, parameters in jobs.items():
            wait = qgis.longest_deafness(f"scanweld:{name}", parameters)
            print(f"| `{name}`: longest wait until Cancel is seen | {wait:.1f} |")


if __name__ == "__main__":
    main()
