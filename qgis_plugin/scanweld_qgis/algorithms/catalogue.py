"""The algorithms that need the core. Their ids and their parameters' names are stored in users' models."""

from .adjust import Adjust
from .align import Align
from .apply_corrections import ApplyCorrections
from .compare import Compare
from .demo import Demo
from .export_ties import ExportTies
from .extract_dmps import ExtractDmps
from .features import EdgeMap, ExtractGround, ExtractPoles
from .import_trajectory import ImportTrajectory
from .install_laz import InstallLaz
from .measure_ties import MeasureTies
from .merge_ties import MergeTies
from .network import Network
from .solve_corrections import SolveCorrections
from .views import Map, Section

ALGORITHMS = (
    Adjust,
    ImportTrajectory,
    ExtractDmps,
    MeasureTies,
    SolveCorrections,
    ApplyCorrections,
    ExportTies,
    MergeTies,
    Section,
    Map,
    Align,
    Network,
    Compare,
    ExtractGround,
    ExtractPoles,
    EdgeMap,
    Demo,
    InstallLaz,
)
