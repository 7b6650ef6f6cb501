"""Run as `python -m support.fuzzing FOLDER COUNT`. Prints each mutation that ends in anything but Scanweld's errors."""

import re
import resource
import signal
import sys
import traceback
import warnings
import zlib
from pathlib import Path

import numpy as np

import scanweld
from scanweld.adjust.model.corrections import Corrections
from scanweld.io.clouds.whole import write_moved
from scanweld.io.results.corrections import read_corrections, write_corrections
from scanweld.io.systems.frame import Frame
from scanweld.io.trajectory.files import read_alone
from support import files

MOST_BYTES, MOST_SECONDS = 3 << 30, 10  # of address space, and of processor time for one file
WORDS = (
    b'-1 0 1e400 -9999 99999999999999999999 nan 1,5 "  , ; \n \r \0 \xff \xef\xbb\xbf # // 4294967295 1e38 [ <'.split(
        b" "
    )
)


def samples(folder):
    route = files.drive(seconds=6, count=60)
    longitude, latitude, _ = files.in_degrees(route)
    cloud = files.write_las(folder / "a.las", route.points, route.point_time)
    for name in ("a.ply", "a.pcd", "a.pts", "a.csv", "a.laz"):
        write_moved(cloud, folder / name, np.eye(4))
    files.write_noisy_las(folder / "waveform.las", "1.3", 4, 20)
    files.write_las(folder / "keys.las", route.points, route.point_time, version="1.2", point_format=1)
    files.write_sbet(folder / "sbet.out", route)
    files.write_trj(folder / "a.trj", route, header_size=40)
    files.write_plain(folder / "route.csv", route)
    files.write_table(
        folder / "route.tum", "", np.c_[route.time, route.position, np.tile([0, 0, 0.6, 0.8], (61, 1))], " "
    )
    files.write_workbook(folder / "a.xlsx", route.points)
    rows = list(enumerate(zip(latitude, longitude, strict=True)))
    stamped = '<trkpt lat="{1}" lon="{2}"><ele>3</ele><time>2024-05-17T10:00:{0:02}Z</time></trkpt>'
    texts = {
        "a.gpx": "<gpx><trk><trkseg>" + "".join(stamped.format(n, *p) for n, p in rows[:15]) + "</trkseg></trk></gpx>",
        "a.pos": "% GPST latitude(deg) longitude(deg) height(m) sdn(m)\n"
        + "".join(f"2024/05/17 10:00:{n:02}.0 {north} {east} 3.5 0.01\n" for n, (north, east) in rows[:30]),
        "control.csv": "name;x;y;z;role\n" + "".join(f"P{n};{n},5;7,25;3;check\n" for n in range(6)),
        "pnezd.txt": "".join(f"{n} {n * n}.5 7.25 3 MAG NAIL\n" for n in range(6)),
        "matrix.txt": "1 0 0 5\n0 1 0 0\n0 0 1 0\n0 0 0 1\n",
        "a.ptx": "2\n2\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n" + "1 2 3 0.5\n" * 4,
        "text.ply": "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\nproperty float z\n"
        "end_header\n" + "1 2 3\n" * 3,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    knots = Corrections.none(route.time[::20], np.zeros(4, int), route.position[::20])
    write_corrections(folder / "a.json", knots, Frame(), {"bases": ["WEEK"], "times": [1], "wrap_below": 0})
    return sorted(folder.iterdir())


def mutate(data, rng):
    for _ in range(rng.integers(1, 4)):
        at = int(len(data) * rng.random() ** rng.choice([1, 3]))  # headers are short, and matter most
        word, span = WORDS[rng.integers(len(WORDS))], int(rng.integers(1, 60))
        number = re.compile(rb"[-\d.]+").search(data, at)
        data = [
            data[:at] + rng.bytes(1) + data[at + 1 :],
            data[:at] + bytes([rng.choice([0, 127, 255])]) * 4 + data[at + 4 :],
            data[: number.start()] + word + data[number.end() :] if number else data,
            data[:at] + word + data[at:],
            data[:at] + data[at + span :],
            data[:at] + data[at : at + span] * 40 + data[at:],
            data[:at],
        ][rng.choice(7, p=[0.25, 0.15, 0.3, 0.1, 0.08, 0.06, 0.06])]
    return data


def use(path):
    """Read it and, where a job would, write it again."""
    if path.suffix == ".json":
        read_corrections(path)
        return
    holds = scanweld.describe_files(path).files[0].facts.get("Holds", "")
    if "cloud" in holds:
        write_moved(path, path.with_stem("copy"), np.eye(4))
    elif "trajectory" in holds:
        read = read_alone(path)
        read.write_own_format(path.with_stem("copy"), read.tracks[0], read.trajectory)


def too_long(*_):
    raise TimeoutError


def main(folder, count):
    (folder / "samples").mkdir()
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, too_long)
    warnings.simplefilter("ignore", RuntimeWarning)
    for sample in samples(folder / "samples"):
        if sample.suffix != ".json" and (problem := scanweld.describe_files(sample).files[0].problem):
            print(f"The sample itself is refused: {problem}")
        for seed in range(count):
            path = folder / sample.name
            path.write_bytes(
                mutate(sample.read_bytes(), np.random.default_rng([seed, zlib.crc32(sample.name.encode())]))
            )
            signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
            try:
                use(path)
            except scanweld.ScanweldError:
                pass
            except Exception as error:
                place = [frame for frame in traceback.extract_tb(error.__traceback__) if "scanweld" in frame.filename][
                    -1
                ]
                print(f"{sample.name}, seed {seed}: {error!r:.100} at {Path(place.filename).name}:{place.lineno}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
