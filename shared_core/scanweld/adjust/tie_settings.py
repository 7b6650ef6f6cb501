"""How ties are measured, by the method of Takai et al. or that of Xu et al."""

from dataclasses import dataclass

from scanweld.adjust.dmp_settings import DmpSettings
from scanweld.align.ccicp_settings import CcicpSettings
from scanweld.align.ground_poles_settings import GroundPolesSettings
from scanweld.settings import setting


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
    method: str = setting(
        "ccicp",
        "Method",
        "ccicp matches windows at the DMPs (Takai). ground-poles matches segments by their ground and poles (Xu).",
        choices=("ccicp", "ground-poles"),
        advanced=False,
    )
