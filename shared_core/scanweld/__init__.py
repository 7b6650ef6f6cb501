"""Remove trajectory drift from mobile-mapping lidar, and align rigid scans.

The names in `__all__` are the public API. Submodules are internal and may change.

Start with `jobs`, which takes each job from files to files through the other folders.
"""

from typing import TYPE_CHECKING

from scanweld.lazy import load_on_use
from scanweld.version import __version__ as __version__

if TYPE_CHECKING:
    from scanweld.align.icp.result import Alignment as Alignment
    from scanweld.align.icp.result import Network as Network
    from scanweld.align.network import align_network as align_network
    from scanweld.compare.comparison import Comparison as Comparison
    from scanweld.compare.comparison import compare_clouds as compare_clouds
    from scanweld.errors import AmbiguityError as AmbiguityError
    from scanweld.errors import Cancelled as Cancelled
    from scanweld.errors import FitError as FitError
    from scanweld.errors import InputError as InputError
    from scanweld.errors import OutputError as OutputError
    from scanweld.errors import ScanweldError as ScanweldError
    from scanweld.jobs.adjust import AdjustResult as AdjustResult
    from scanweld.jobs.adjust import adjust_survey as adjust_survey
    from scanweld.jobs.align import align_files as align_files
    from scanweld.jobs.apply import ApplyResult as ApplyResult
    from scanweld.jobs.apply import apply_corrections as apply_corrections
    from scanweld.jobs.compare import compare_files as compare_files
    from scanweld.jobs.demo import DemoSurvey as DemoSurvey
    from scanweld.jobs.demo import write_demo_survey as write_demo_survey
    from scanweld.jobs.dmp import DmpResult as DmpResult
    from scanweld.jobs.dmp import extract_dmps as extract_dmps
    from scanweld.jobs.extract import extract_ground as extract_ground
    from scanweld.jobs.extract import extract_poles as extract_poles
    from scanweld.jobs.extract import make_edge_map as make_edge_map
    from scanweld.jobs.info import FilesInfo as FilesInfo
    from scanweld.jobs.info import describe_files as describe_files
    from scanweld.jobs.network import align_network_files as align_network_files
    from scanweld.jobs.solve import SolveResult as SolveResult
    from scanweld.jobs.solve import solve_corrections as solve_corrections
    from scanweld.jobs.tie_exchange import TieExport as TieExport
    from scanweld.jobs.tie_exchange import TieWindows as TieWindows
    from scanweld.jobs.tie_exchange import export_tie_windows as export_tie_windows
    from scanweld.jobs.tie_exchange import open_tie_windows as open_tie_windows
    from scanweld.jobs.tie_exchange import save_tie as save_tie
    from scanweld.jobs.ties import TieResult as TieResult
    from scanweld.jobs.ties import measure_ties as measure_ties
    from scanweld.jobs.ties import merge_ties as merge_ties
    from scanweld.jobs.viewing.maps import MapResult as MapResult
    from scanweld.jobs.viewing.maps import make_maps as make_maps
    from scanweld.jobs.viewing.section import SectionResult as SectionResult
    from scanweld.jobs.viewing.section import cut_section as cut_section
    from scanweld.methods.inspect import deletion_mask as deletion_mask
    from scanweld.methods.inspect import inspect_cloud as inspect_cloud
    from scanweld.methods.rigid import align_clouds as align_clouds
    from scanweld.settings.adjust import AdjustSettings as AdjustSettings
    from scanweld.settings.align import AlignSettings as AlignSettings
    from scanweld.settings.align import NetworkSettings as NetworkSettings
    from scanweld.settings.compare import CompareSettings as CompareSettings
    from scanweld.settings.dmp import DmpSettings as DmpSettings
    from scanweld.settings.inputs import InputSettings as InputSettings
    from scanweld.settings.ties import TieSettings as TieSettings
    from scanweld.settings.view import MapSettings as MapSettings
    from scanweld.settings.view import SectionSettings as SectionSettings
    from scanweld.verdict.grade import Verdict as Verdict


_HOMES = {
    "adjust_survey": "jobs.adjust",
    "AdjustResult": "jobs.adjust",
    "AdjustSettings": "settings.adjust",
    "apply_corrections": "jobs.apply",
    "ApplyResult": "jobs.apply",
    "OutputError": "errors",
    "AlignSettings": "settings.align",
    "NetworkSettings": "settings.align",
    "Alignment": "align.icp.result",
    "Network": "align.icp.result",
    "align_clouds": "methods.rigid",
    "inspect_cloud": "methods.inspect",
    "deletion_mask": "methods.inspect",
    "extract_ground": "jobs.extract",
    "extract_poles": "jobs.extract",
    "make_edge_map": "jobs.extract",
    "align_network": "align.network",
    "align_files": "jobs.align",
    "align_network_files": "jobs.network",
    "Cancelled": "errors",
    "AmbiguityError": "errors",
    "FitError": "errors",
    "InputError": "errors",
    "ScanweldError": "errors",
    "InputSettings": "settings.inputs",
    "describe_files": "jobs.info",
    "FilesInfo": "jobs.info",
    "DemoSurvey": "jobs.demo",
    "write_demo_survey": "jobs.demo",
    "compare_files": "jobs.compare",
    "Comparison": "compare.comparison",
    "compare_clouds": "compare.comparison",
    "CompareSettings": "settings.compare",
    "Verdict": "verdict.grade",
    "DmpSettings": "settings.dmp",
    "TieSettings": "settings.ties",
    "DmpResult": "jobs.dmp",
    "extract_dmps": "jobs.dmp",
    "TieResult": "jobs.ties",
    "measure_ties": "jobs.ties",
    "merge_ties": "jobs.ties",
    "SolveResult": "jobs.solve",
    "solve_corrections": "jobs.solve",
    "TieExport": "jobs.tie_exchange",
    "TieWindows": "jobs.tie_exchange",
    "export_tie_windows": "jobs.tie_exchange",
    "open_tie_windows": "jobs.tie_exchange",
    "save_tie": "jobs.tie_exchange",
    "cut_section": "jobs.viewing.section",
    "SectionResult": "jobs.viewing.section",
    "make_maps": "jobs.viewing.maps",
    "MapResult": "jobs.viewing.maps",
    "SectionSettings": "settings.view",
    "MapSettings": "settings.view",
}
__all__ = list(_HOMES)


if not TYPE_CHECKING:
    __getattr__ = load_on_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
