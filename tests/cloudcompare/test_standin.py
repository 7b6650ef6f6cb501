"""What the plugin relies on. Run in a real CloudCompare too, these keep the stand-in honest."""

import numpy as np
import pytest

from support.cloudcompare import field


def test_points_are_a_read_only_float32_view(host):
    points = host.load("cloud", np.array([[5_652_700.3, 0, 0]]), shift=(0.0, 0.0, 0.0)).points()
    assert points.dtype == np.float32 and points[0, 0] == 5_652_700.5
    with pytest.raises(ValueError, match="read-only"):
        points[0, 0] = 1


def test_matrices_are_transposed_and_float32(host):
    cloud, move = host.load("cloud", np.zeros((1, 3)), shift=(0.0, 0.0, 0.0)), host.pycc.ccGLMatrix()
    move.asArray()[3, :3] = 1, 2, 3
    cloud.applyGLTransformation_recursive(move)
    history = cloud.getGLTransformationHistory()
    assert move.asArray().dtype == np.float32
    assert cloud.points().tolist() == [[1, 2, 3]]
    assert np.array_equal(history.asArray(), move.asArray())
    with pytest.raises(TypeError):
        cloud.applyGLTransformation_recursive(np.eye(4))


def test_raw_gps_time_survives_only_in_2_14(host):
    time = np.array([401_450_400.25, 401_450_410.5])
    cloud = host.load("cloud", np.ones((2, 3)), fields={"time": time})
    assert np.array_equal(field(cloud, "time"), time) == (host.version == "2.14")
    assert cloud.getScalarFieldIndexByName("missing") == -1
    with pytest.raises(RuntimeError):
        cloud.addScalarField("time", time)
