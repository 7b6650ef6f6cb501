"""The GPS times that CloudCompare holds, which may have lost their precision."""

from __future__ import annotations

from scanweld import InputError
from scanweld.host import Floats, role_of, simplify
from scanweld_cloudcompare import entities
from scanweld_cloudcompare.entities import Cloud

# A car covers 15 cm in this time, over which a correction changes by far less than a millimetre.
COARSEST_TIME = 0.01


def precise_times(cloud: Cloud, remedy: str) -> Floats:
    names = [simplify(cloud.getScalarFieldName(index)) for index in range(cloud.getNumberOfScalarFields())]
    index = next((index for index, name in enumerate(names) if role_of(name.removeprefix("scalar")) == "time"), None)
    if index is None:
        raise InputError(f'{cloud.getName()} has no "Gps Time" field. {remedy}')
    if (step := entities.field_step(cloud, index)) > COARSEST_TIME:
        raise InputError(
            f"The loaded times of {cloud.getName()} are in steps of {step:.2g} s, but {COARSEST_TIME:g} s are needed. "
            f"{remedy}"
        )
    return entities.read_field(cloud, index)
