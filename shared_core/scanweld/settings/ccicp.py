"""The settings of CCICP. Defaults are from table 5 of Takai et al."""

from dataclasses import dataclass

from scanweld.settings.declaration import Settings, setting


@dataclass(frozen=True, kw_only=True)
class CcicpSettings(Settings):
    ccicp_sample: float = setting(
        0.5,
        "CCICP: sampling rate",
        "The share of the moving cloud that is matched. Small clouds get more, so that 20,000 points take part.",
        unit="percent",
        low=0.001,
        high=100,
    )
    ccicp_pca_radius: float | None = setting(
        None,
        "CCICP: PCA radius",
        "Points within this distance decide whether a point is linear, planar or scatter. "
        "Default: 0.3, or more where the cloud is too sparse for that.",
        unit="m",
        low=0.01,
        high=20,
    )
    ccicp_search_radius: float = setting(
        0.7, "CCICP: search radius", "Points farther apart are not paired.", unit="m", low=0.01, high=20
    )
    ccicp_iterations: int = setting(30, "CCICP: iterations", "The most iterations.", low=1, high=10_000)
    ccicp_robust: bool = setting(
        True, "CCICP: robust loss", "Give less weight to distant pairs. The paper weighs all alike, parked cars too."
    )
