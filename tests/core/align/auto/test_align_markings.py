"""Paint fixes the directions that the surfaces of two scans leave open."""

import numpy as np
import pytest

from scanweld import AlignSettings, InputError, align_clouds, align_files, align_network_files
from scanweld.geometry.rigid import motion_to_matrix, transform
from scanweld.simulate.spec import NO_DRIFT, Paint, SurveySpec
from scanweld.simulate.survey import simulate_survey
from scanweld.simulate.truth import rms_length


def pair(scene, paint):
    survey = simulate_survey(SurveySpec(scene, 50, days=2, points=350_000, drift=NO_DRIFT, paint=paint), 3)
    late = survey.pass_index == 1
    error = motion_to_matrix(np.r_[0.4 * survey.axis + [0.1, 0.1, 0.05], 0, 0, 0.004], survey.points.mean(axis=0))
    survey.points[late] = transform(error, survey.points[late])
    return survey, late


def test_a_tunnel_is_fixed_by_its_dashes_unless_they_are_switched_off(tmp_path):
    survey, late = pair("tunnel", Paint())
    target, source = survey.write(tmp_path).clouds
    result = align_files(source, target, graded=True)
    assert (result.weak_directions, result.grade != "failed") == ((), True)
    assert rms_length(transform(result.matrix, survey.points[late]) - survey.true_points[late]) < 0.012
    assert align_files(source, target, settings=AlignSettings(markings=False)).weak_directions


@pytest.mark.parametrize("dash", [3, 0])
def test_a_bare_road_is_fixed_by_dashes_but_not_by_solid_lines_alone(dash):
    survey, late = pair("field", Paint(dash))
    intensities = {"source_intensity": survey.intensity[late], "target_intensity": survey.intensity[~late]}
    result = align_clouds(survey.points[late], survey.points[~late], **intensities)
    error = rms_length(transform(result.matrix, survey.points[late]) - survey.true_points[late])
    assert (error < 0.015, not result.weak_directions) == (bool(dash), bool(dash))


def test_a_network_is_fixed_by_dashes_too(tmp_path):
    survey, late = pair("field", Paint())
    network = align_network_files(survey.write(tmp_path).clouds, tmp_path / "out")
    assert not network.stations[1].weak_directions
    assert rms_length(transform(network.matrices[1], survey.points[late]) - survey.true_points[late]) < 0.015


def test_an_intensity_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="one for each of its points"):
        align_clouds(np.ones((200, 3)), np.ones((200, 3)), source_intensity=[1], target_intensity=np.ones(200))
