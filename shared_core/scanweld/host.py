"""What the QGIS and CloudCompare plugins need of the core beyond the public API.

This is not public API: each plugin ships with its own version of the core, so these names may change. Each is loaded
when it is first imported or used, so a plugin that takes only settings at start-up loads no numpy.
"""

from typing import TYPE_CHECKING

from scanweld.lazy import load_on_use

_HOMES = {
    "Floats": "arrays",
    "Ints": "arrays",
    "add_settings": "cli.base.options",
    "read_settings": "cli.base.options",
    "TreeSearch": "geometry.neighbours",
    "transform": "geometry.rigid",
    "translation": "geometry.rigid",
    "Trajectory": "geometry.trajectory",
    "LAS_SUFFIXES": "io.clouds.kinds",
    "WRITTEN_SUFFIXES": "io.clouds.kinds",
    "cloud_format": "io.clouds.kinds",
    "check_output": "io.clouds.whole",
    "read_attributes": "io.clouds.whole",
    "read_cloud": "io.clouds.whole",
    "read_extent": "io.clouds.whole",
    "stream_points": "io.clouds.whole",
    "with_files_read": "io.clouds.whole",
    "write_moved": "io.clouds.whole",
    "write_points": "io.clouds.whole",
    "Outputs": "io.files.outputs",
    "PathLike": "io.files.outputs",
    "is_same_file": "io.files.outputs",
    "expand_paths": "io.files.paths",
    "unique_names": "io.files.paths",
    "Contents": "io.formats.contents",
    "scans_with_points": "io.formats.e57",
    "LOCAL_CRS": "io.gis.geojson",
    "has_lazrs": "io.las.laz",
    "write_transform_pipeline": "io.pdal.pipelines",
    "has_pdal": "io.pdal.runner",
    "SIGMA": "io.results.tie_records",
    "open_survey": "io.survey.opening",
    "common_frame": "io.systems.crs",
    "frame_of": "io.systems.crs",
    "given_crs": "io.systems.crs",
    "with_given_units": "io.systems.crs",
    "Frame": "io.systems.frame",
    "role_of": "io.tables.columns",
    "simplify": "io.tables.columns",
    "format_matrix": "io.tables.matrix",
    "write_matrix": "io.tables.matrix",
    "read_alone": "io.trajectory.files",
    "run_demo": "jobs.demo",
    "INDEX_NAME": "jobs.tie_exchange",
    "SAVED_NAME": "jobs.tie_exchange",
    "SIDES": "jobs.tie_exchange",
    "Progress": "progress",
    "Tracker": "progress",
    "ALERT": "report.figures.style",
    "CLASS_COLOURS": "report.figures.style",
    "CLASS_LIMITS": "report.figures.style",
    "INK": "report.figures.style",
    "SERIES": "report.figures.style",
    "SOFT": "report.figures.style",
    "STRETCH": "report.figures.style",
    "VIEWS": "settings.align",
    "Setting": "settings.declaration",
    "Settings": "settings.declaration",
    "describe": "settings.declaration",
    "setting": "settings.declaration",
    "REASONS": "settings.dmp",
    "GroundSettings": "settings.ground_poles",
    "PoleSettings": "settings.ground_poles",
    "open_viewer": "jobs.viewing.viewer",
    "Viewer": "jobs.viewing.viewer",
    "Line": "view.line",
    "Slice": "view.slices",
    "PlanView": "view.plans",
    "Pick": "view.plans",
    "ControlMark": "jobs.viewing.picks",
    "read_marks": "jobs.viewing.picks",
    "write_marks": "jobs.viewing.picks",
    "for_written_marks": "jobs.viewing.picks",
    "with_picked_ties": "jobs.viewing.picks",
    "read_ties": "io.results.ties",
    "write_ties": "io.results.ties",
    "label_colours": "report.figures.style",
    "in_words_of_dialog": "settings.wording",
    "distance": "words",
    "PaperSettings": "settings.ties",
    "RULE": "report.figures.style",
    "write_alignment_report": "report.alignment_report",
    "write_network_report": "report.network_report",
    "usable_points": "io.clouds.loading",
    "number_the_points": "jobs.viewing.shown",
    "nearest_mark": "jobs.viewing.picks",
    "mm": "words",
    "listed": "words",
    "SIGNED_COLOURS": "report.figures.style",
    "signed_limits": "report.figures.style",
    "group_by_spot": "jobs.viewing.picks",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from scanweld.arrays import Floats as Floats
    from scanweld.arrays import Ints as Ints
    from scanweld.cli.base.options import add_settings as add_settings
    from scanweld.cli.base.options import read_settings as read_settings
    from scanweld.geometry.neighbours import TreeSearch as TreeSearch
    from scanweld.geometry.rigid import transform as transform
    from scanweld.geometry.rigid import translation as translation
    from scanweld.geometry.trajectory import Trajectory as Trajectory
    from scanweld.io.clouds.kinds import LAS_SUFFIXES as LAS_SUFFIXES
    from scanweld.io.clouds.kinds import WRITTEN_SUFFIXES as WRITTEN_SUFFIXES
    from scanweld.io.clouds.kinds import cloud_format as cloud_format
    from scanweld.io.clouds.loading import usable_points as usable_points
    from scanweld.io.clouds.whole import check_output as check_output
    from scanweld.io.clouds.whole import read_attributes as read_attributes
    from scanweld.io.clouds.whole import read_cloud as read_cloud
    from scanweld.io.clouds.whole import read_extent as read_extent
    from scanweld.io.clouds.whole import stream_points as stream_points
    from scanweld.io.clouds.whole import with_files_read as with_files_read
    from scanweld.io.clouds.whole import write_moved as write_moved
    from scanweld.io.clouds.whole import write_points as write_points
    from scanweld.io.files.outputs import Outputs as Outputs
    from scanweld.io.files.outputs import PathLike as PathLike
    from scanweld.io.files.outputs import is_same_file as is_same_file
    from scanweld.io.files.paths import expand_paths as expand_paths
    from scanweld.io.files.paths import unique_names as unique_names
    from scanweld.io.formats.contents import Contents as Contents
    from scanweld.io.formats.e57 import scans_with_points as scans_with_points
    from scanweld.io.gis.geojson import LOCAL_CRS as LOCAL_CRS
    from scanweld.io.las.laz import has_lazrs as has_lazrs
    from scanweld.io.pdal.pipelines import write_transform_pipeline as write_transform_pipeline
    from scanweld.io.pdal.runner import has_pdal as has_pdal
    from scanweld.io.results.tie_records import SIGMA as SIGMA
    from scanweld.io.results.ties import read_ties as read_ties
    from scanweld.io.results.ties import write_ties as write_ties
    from scanweld.io.survey.opening import open_survey as open_survey
    from scanweld.io.systems.crs import common_frame as common_frame
    from scanweld.io.systems.crs import frame_of as frame_of
    from scanweld.io.systems.crs import given_crs as given_crs
    from scanweld.io.systems.crs import with_given_units as with_given_units
    from scanweld.io.systems.frame import Frame as Frame
    from scanweld.io.tables.columns import role_of as role_of
    from scanweld.io.tables.columns import simplify as simplify
    from scanweld.io.tables.matrix import format_matrix as format_matrix
    from scanweld.io.tables.matrix import write_matrix as write_matrix
    from scanweld.io.trajectory.files import read_alone as read_alone
    from scanweld.jobs.demo import run_demo as run_demo
    from scanweld.jobs.tie_exchange import INDEX_NAME as INDEX_NAME
    from scanweld.jobs.tie_exchange import SAVED_NAME as SAVED_NAME
    from scanweld.jobs.tie_exchange import SIDES as SIDES
    from scanweld.jobs.viewing.picks import ControlMark as ControlMark
    from scanweld.jobs.viewing.picks import for_written_marks as for_written_marks
    from scanweld.jobs.viewing.picks import group_by_spot as group_by_spot
    from scanweld.jobs.viewing.picks import nearest_mark as nearest_mark
    from scanweld.jobs.viewing.picks import read_marks as read_marks
    from scanweld.jobs.viewing.picks import with_picked_ties as with_picked_ties
    from scanweld.jobs.viewing.picks import write_marks as write_marks
    from scanweld.jobs.viewing.shown import number_the_points as number_the_points
    from scanweld.jobs.viewing.viewer import Viewer as Viewer
    from scanweld.jobs.viewing.viewer import open_viewer as open_viewer
    from scanweld.progress import Progress as Progress
    from scanweld.progress import Tracker as Tracker
    from scanweld.report.alignment_report import write_alignment_report as write_alignment_report
    from scanweld.report.figures.style import ALERT as ALERT
    from scanweld.report.figures.style import CLASS_COLOURS as CLASS_COLOURS
    from scanweld.report.figures.style import CLASS_LIMITS as CLASS_LIMITS
    from scanweld.report.figures.style import INK as INK
    from scanweld.report.figures.style import RULE as RULE
    from scanweld.report.figures.style import SERIES as SERIES
    from scanweld.report.figures.style import SIGNED_COLOURS as SIGNED_COLOURS
    from scanweld.report.figures.style import SOFT as SOFT
    from scanweld.report.figures.style import STRETCH as STRETCH
    from scanweld.report.figures.style import label_colours as label_colours
    from scanweld.report.figures.style import signed_limits as signed_limits
    from scanweld.report.network_report import write_network_report as write_network_report
    from scanweld.settings.align import VIEWS as VIEWS
    from scanweld.settings.declaration import Setting as Setting
    from scanweld.settings.declaration import Settings as Settings
    from scanweld.settings.declaration import describe as describe
    from scanweld.settings.declaration import setting as setting
    from scanweld.settings.dmp import REASONS as REASONS
    from scanweld.settings.ground_poles import GroundSettings as GroundSettings
    from scanweld.settings.ground_poles import PoleSettings as PoleSettings
    from scanweld.settings.ties import PaperSettings as PaperSettings
    from scanweld.settings.wording import in_words_of_dialog as in_words_of_dialog
    from scanweld.view.line import Line as Line
    from scanweld.view.plans import Pick as Pick
    from scanweld.view.plans import PlanView as PlanView
    from scanweld.view.slices import Slice as Slice
    from scanweld.words import distance as distance
    from scanweld.words import listed as listed
    from scanweld.words import mm as mm
else:
    __getattr__ = load_on_use(__name__, _HOMES)
