"""How ties are measured, by the method of Takai et al. or that of Xu et al."""

from dataclasses import dataclass

from scanweld.settings.ccicp import CcicpSettings
from scanweld.settings.declaration import setting
from scanweld.settings.dmp import DmpSettings
from scanweld.settings.ground_poles import GroundPolesSettings


@dataclass(frozen=True, kw_only=True)
class TakaiSettings(CcicpSettings, DmpSettings):
    window_reach: float = setting(
        10.0, "CCICP: window reach", "A window reaches this far before and after its DMP.", unit="m", low=1, high=1000
    )


@dataclass(frozen=True, kw_only=True)
class XuSettings(GroundPolesSettings):
    segment_length: float = setting(
        25.0,
        "Ground and poles: segment length",
        "The survey is cut into segments this long.",
        unit="m",
        low=5,
        high=500,
    )
    segment_overlap: float = setting(
        140.0,
        "Ground and poles: least overlap",
        "Segments are paired when the rectangles around their ground share this area.",
        unit="m2",
        low=1,
        high=100_000,
    )


@dataclass(frozen=True, kw_only=True)
class PaperSettings(XuSettings, TakaiSettings):
    """The settings of both papers' adjustments."""


@dataclass(frozen=True, kw_only=True)
class TieSettings(PaperSettings):
    """Which paper's method measures the ties between passes, and how."""

    method: str = setting(
        "ccicp",
        "Method",
        "ccicp matches windows at the DMPs (Takai). ground-poles matches segments by their ground and poles (Xu).",
        choices=("ccicp", "ground-poles"),
        advanced=False,
    )
