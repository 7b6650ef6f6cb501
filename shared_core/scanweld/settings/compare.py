"""The settings of a comparison."""

from dataclasses import dataclass

from scanweld.settings.declaration import Settings, setting


@dataclass(frozen=True, kw_only=True)
class CompareSettings(Settings):
    """How clouds or passes are compared."""

    tolerance: float = setting(
        0.02,
        "Tolerance",
        "The distance that the job allows. It sets the colours and the share in tolerance.",
        unit="m",
        low=0.0001,
        high=10.0,
        advanced=False,
    )
    max_distance: float = setting(
        1.0,
        "Largest distance",
        "Points farther than this from the other cloud count as outside the overlap.",
        unit="m",
        low=0.001,
        high=50.0,
        advanced=False,
    )
    resolution: float = setting(
        0.05,
        "Resolution",
        "The reference is thinned to this spacing before planes are fitted. Lower it for small objects.",
        unit="m",
        low=0.0001,
        high=10.0,
    )
    pass_gap: float = setting(
        5.0,
        "Time between passes",
        "A place that is not scanned for this long, and then again, has two passes.",
        unit="s",
        low=0.01,
        high=1e6,
    )
