"""Record what this version offers and writes, in a new folder beside this file. See README.md."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import laspy
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import scanweld
from support import released
from support.qgis_host import start_qgis

POINTS_PER_PASS = 100
EVERY_NTH_POSE = 10


def record_promises(path, offered):
    lines = (f" {json.dumps(owner)}: {json.dumps(promises)}" for owner, promises in offered.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_files(folder, survey, work):
    shutil.copy(work / "adjust" / "corrections.json", folder)
    shutil.copy(work / "ties.geojson", folder)
    header, *poses = survey.trajectory.read_text().splitlines(keepends=True)
    (folder / "trajectory.csv").write_text("".join([header, *poses[:-1:EVERY_NTH_POSE], poses[-1]]))
    settings = scanweld.DmpSettings(dmp_spacing=20)
    scanweld.extract_dmps(folder / "trajectory.csv", folder / "dmps.geojson", settings=settings)

    clouds = [laspy.read(path) for path in survey.clouds]
    rows = [each.points.array[np.linspace(0, len(each) - 1, POINTS_PER_PASS).astype(int)] for each in clouds]
    sample = laspy.PackedPointRecord(np.concatenate(rows), clouds[0].point_format)
    laspy.LasData(clouds[0].header, sample).write(folder / "points.las")
    (applied,) = scanweld.apply_corrections(folder / "corrections.json", folder / "points.las", work / "apply").clouds
    shutil.copy(applied, folder / "corrected.las")


def main():
    folder = Path(__file__).with_name(scanweld.__version__)
    if folder.exists():
        sys.exit(f"{folder} exists, and a release's record never changes. Raise the version first.")
    with tempfile.TemporaryDirectory() as scratch:
        work, record = Path(scratch), Path(scratch, "record")
        record.mkdir()
        record_files(record, released.run_jobs(work), work)
        record_promises(record / "reports.json", released.report_members(work))
        record_promises(record / "python.json", released.python_interface())
        record_promises(record / "commands.json", released.command_interface())
        with start_qgis(work / "qgis") as qgis:
            record_promises(record / "qgis.json", released.qgis_interface(qgis))
        shutil.copytree(record, folder)


if __name__ == "__main__":
    main()
