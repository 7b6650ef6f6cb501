"""Processing parameters derived from the core's declared settings, and the settings read back from them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection
from functools import cache
from typing import Any, TypeVar

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
    QgsProcessingParameterString,
    QgsProperty,
)
from qgis.PyQt.QtCore import QVariant

from scanweld import AdjustSettings, InputError, InputSettings
from scanweld.host import Setting, Settings, describe

from .compat import DOUBLE, INTEGER, PREFERRED_WKT
from .parameters import advanced

AnySettings = TypeVar("AnySettings", bound=Settings)

_declared: Any = cache(describe)
_TRAJECTORY_ONLY = ("trajectory_crs", "time_offset", "height_offset", "angle_unit", "trajectory_columns")
_CONTROL_ONLY = ("control_crs", "control_columns")


def setting_parameters(settings_class: type[Settings], *, without: Collection[str] = ()) -> list[Any]:
    """One parameter for each setting, under the setting's name in capitals."""
    return [_parameter(declared) for declared in _declared(settings_class) if declared.name not in without]


def file_parameters(*, trajectory: bool = False, control: bool = False) -> list[Any]:
    """The options that say how to read files, less those for kinds of file that an algorithm does not take."""
    unused = (() if trajectory else _TRAJECTORY_ONLY) + (() if control else _CONTROL_ONLY)
    return setting_parameters(InputSettings, without=unused)


def tolerance_parameter() -> Any:
    """For an algorithm that takes no other setting of an adjustment. It is optional, as saved models lack it."""
    declared = next(declared for declared in _declared(AdjustSettings) if declared.name == "tolerance")
    return _parameter(dataclasses.replace(declared, advanced=True))


def _parameter(declared: Setting) -> Any:
    name, default = declared.name.upper(), declared.default
    # QGIS 3.22 calls a model broken if it omits a mandatory parameter, as it would any that a later version adds.
    optional = declared.advanced or declared.kind is bool or default in (None, "")
    label = f"{declared.label} ({declared.unit})" if declared.unit else declared.label
    if declared.choices:
        # Stored as text, so that saved models outlive a longer list.
        parameter = QgsProcessingParameterEnum(name, label, list(declared.choices), False, default, optional, True)
    elif declared.kind is bool:
        parameter = QgsProcessingParameterBoolean(name, label, default, optional)
    elif declared.kind in (int, float):
        parameter = QgsProcessingParameterNumber(
            name, label, INTEGER if declared.kind is int else DOUBLE, default, optional
        )
        parameter.setMetadata({"widget_wrapper": {"decimals": _decimals(declared)}})
        if declared.low is not None:
            parameter.setMinimum(declared.low)
        if declared.high is not None:
            parameter.setMaximum(declared.high)
    elif _is_crs(declared):
        parameter = QgsProcessingParameterCrs(name, label, optional=True)
    else:
        parameter = QgsProcessingParameterString(name, label, default or None, optional=optional)
    parameter.setHelp(declared.help)
    return advanced(parameter) if declared.advanced else parameter


def read_settings(
    settings_class: type[AnySettings], algorithm: Any, parameters: dict[str, Any], context: Any
) -> AnySettings:
    values = {}
    for declared in _declared(settings_class):
        definition = algorithm.parameterDefinition(declared.name.upper())
        given = evaluate(parameters.get(declared.name.upper()), context)
        if definition is not None and given is not None:
            values[declared.name] = _convert(declared, definition, given, context)
    return settings_class(**values)


def _convert(declared: Setting, definition: Any, given: Any, context: Any) -> Any:
    if declared.choices:
        by_place = {str(place): choice for place, choice in enumerate(declared.choices)}
        return by_place.get(str(given), given)  # QGIS's own reader would replace a wrong choice by the default
    if declared.kind is bool:
        return QgsProcessingParameters.parameterAsBoolean(definition, given, context)
    if _is_crs(declared):
        if not isinstance(given, str) or given == "ProjectCrs":
            return crs_text(QgsProcessingParameters.parameterAsCrs(definition, given, context))
        only_qgis_reads = given.upper().startswith(("USER:", "PROJ:", "PROJ4:", "WKT:"))
        return (only_qgis_reads and crs_text(QgsCoordinateReferenceSystem(given))) or given
    if isinstance(declared.default, float) and given == round(declared.default, _decimals(declared)):
        return declared.default  # a spin box rounds a third
    try:
        return declared.kind(given)
    except (TypeError, ValueError):
        raise InputError(f"{declared.label} cannot be {given!r}. Give a number.") from None


def evaluate(value: Any, context: Any) -> Any:
    """A parameter's plain value, or None where it is not set. Models and batches may pass an expression."""
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    return None if isinstance(value, QVariant) or (isinstance(value, str) and not value) else value


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    """None for a missing CRS, and for the local one that stands in for it in a layer's file."""
    wkt = crs.toWkt(PREFERRED_WKT)
    if not crs.isValid() or wkt.startswith(("ENGCRS", "LOCAL_CS")):
        return None
    return crs.authid() if crs.authid().startswith("EPSG:") else wkt


def _decimals(declared: Setting) -> int:
    """Enough for the smallest value."""
    return max(3, math.ceil(-math.log10(declared.low))) if declared.low and declared.low > 0 else 3


def _is_crs(declared: Setting) -> bool:
    return declared.name.rpartition("_")[2] == "crs"
