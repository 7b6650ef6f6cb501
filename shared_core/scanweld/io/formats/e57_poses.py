"""Moving a whole E57 file by changing only the poses in its XML section, so that scans and images stay as they are.

The file is a run of pages, each of which ends in a checksum of itself.
"""

from __future__ import annotations

import re
import shutil
import struct
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats
from scanweld.io.files.paths import damaged, open_input, read_start
from scanweld.io.files.xml import Element, parse_xml
from scanweld.progress import Tracker

PAGE, PAYLOAD = 1024, 1020
SIZES = struct.Struct("<QQQ")  # at byte 16: the file's length, and the XML section's position and length
SIZES_AT = 16


def check_size(path: Path) -> tuple[int, int, int]:
    start = read_start(path, PAGE).ljust(PAGE, b"\0")
    length, xml_at, xml_length = SIZES.unpack_from(start, SIZES_AT)
    if length != path.stat().st_size or length % PAGE or xml_at + xml_length > length:
        raise damaged(path, f"its header claims {length:,} bytes, and it has {path.stat().st_size:,}")
    return length, xml_at, xml_length


def pose_matrix(quaternion: Sequence[float] | None, translation: Sequence[float] | None) -> Floats:
    """The quaternion is x, y, z, w. Some writers leave it all zero for no rotation."""
    matrix = np.eye(4)
    if quaternion and any(quaternion):
        matrix[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    matrix[:3, 3] = translation or 0
    return matrix


def write_moved(source: Path, destination: Path, matrix: Floats, tracker: Tracker) -> None:
    """The new XML section is appended to a copy, and the header is pointed to it."""
    length, xml_at, xml_length = check_size(source)
    with open_input(source) as file:
        first_page = bytearray(file.read(PAYLOAD))
        file.seek(xml_at - xml_at % PAGE)
        pages = file.read((xml_length // PAYLOAD + 2) * PAGE)
    logical = b"".join(pages[start : start + PAYLOAD] for start in range(0, len(pages), PAGE))
    xml = _with_moved_poses(source, logical[xml_at % PAGE :][:xml_length], matrix)
    added = b"".join(_page(xml[start : start + PAYLOAD]) for start in range(0, len(xml), PAYLOAD))
    SIZES.pack_into(first_page, SIZES_AT, length + len(added), length, len(xml))
    tracker.check()
    shutil.copyfile(source, destination)
    with destination.open("r+b") as output:
        output.write(_page(bytes(first_page)))
        output.seek(length)
        output.write(added)


def _with_moved_poses(path: Path, xml: bytes, matrix: Floats) -> bytes:
    root = parse_xml(path, xml)
    scans = [scan for group in root.find_all("data3D") for scan in group.children]
    images = [image for group in root.find_all("images2D") for image in group.children if image.find("pose")]
    pieces, at = [], 0
    for item in sorted(scans + images, key=lambda element: element.start):
        old = item.find("pose")
        start = old.start if old else item.closing_tag
        pose = pose_matrix(_numbers(old, "rotation", "xyzw"), _numbers(old, "translation", "xyz"))
        pieces += [xml[at:start], _pose_xml(matrix @ pose)]
        at = _end_of(old, xml) if old else start
    return b"".join([*pieces, xml[at:]])


def _end_of(element: Element, xml: bytes) -> int:
    empty = re.compile(rb"<[^>]*/>").match(xml, element.start)
    return empty.end() if empty else xml.index(b">", element.closing_tag) + 1


def _numbers(pose: Element | None, name: str, keys: str) -> list[float] | None:
    part = pose.find(name) if pose else None
    return None if part is None else [float(part.text_of(key) or 0) for key in keys]


def _pose_xml(pose: Floats) -> bytes:
    def structure(name: str, keys: str, values: Floats) -> str:
        numbers = "".join(f'<{key} type="Float">{value:.17e}</{key}>' for key, value in zip(keys, values, strict=True))
        return f'<{name} type="Structure">{numbers}</{name}>'

    quaternion = np.roll(Rotation.from_matrix(np.array(pose[:3, :3])).as_quat(), 1)
    rotation = structure("rotation", "wxyz", quaternion if quaternion[0] >= 0 else -quaternion)
    return f'<pose type="Structure">{rotation}{structure("translation", "xyz", pose[:3, 3])}</pose>'.encode()


def _page(payload: bytes) -> bytes:
    """With its CRC-32C."""
    payload, table, crc = payload.ljust(PAYLOAD, b"\0"), _crc_table(), 0xFFFFFFFF
    for byte in payload:
        crc = table[(crc ^ byte) & 0xFF] ^ (crc >> 8)
    return payload + struct.pack(">I", crc ^ 0xFFFFFFFF)


@cache
def _crc_table() -> list[int]:
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = np.where(table & 1, (table >> 1) ^ np.uint32(0x82F63B78), table >> 1)
    return table.tolist()
