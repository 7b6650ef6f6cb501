"""small_gicp and Open3D, coarse to fine. Each takes centred clouds and voxel sizes, and returns a matrix."""

import numpy as np

from scanweld.arrays import Floats
from scanweld.parallel import core_count

Voxels = tuple[float, ...]


def small_gicp(source: Floats, target: Floats, voxels: Voxels) -> Floats:
    """GICP. Each level is thinned from the one below, which is its quickest way."""
    import small_gicp

    levels, clouds = [], (source, target)
    for voxel in reversed(voxels):
        prepared = [small_gicp.preprocess_points(cloud, voxel, num_threads=core_count()) for cloud in clouds]
        levels.append((voxel, prepared))
        clouds = tuple(cloud for cloud, _ in prepared)
    matrix = np.eye(4)
    for voxel, ((ours, _), (theirs, tree)) in reversed(levels):
        reach = (3 if voxel == voxels[0] else 1.5) * voxel
        fit = small_gicp.align(theirs, ours, tree, matrix, max_correspondence_distance=reach, num_threads=core_count())
        matrix = fit.T_target_source
    return matrix


def open3d(source: Floats, target: Floats, voxels: Voxels) -> Floats:
    """Point-to-plane ICP with Tukey's loss."""
    import open3d

    api = open3d.pipelines.registration
    clouds = [open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points)) for points in (source, target)]
    levels = []
    for voxel in reversed(voxels):
        clouds = [cloud.voxel_down_sample(voxel) for cloud in clouds]
        clouds[1].estimate_normals(open3d.geometry.KDTreeSearchParamKNN(10))
        levels.append((voxel, clouds))
    matrix = np.eye(4)
    for voxel, (ours, theirs) in reversed(levels):
        reach, limit = (3 * voxel, 3 * voxel) if voxel == voxels[0] else (1.5 * voxel, 0.4 * voxel)
        metric = api.TransformationEstimationPointToPlane(api.TukeyLoss(limit))
        criteria = api.ICPConvergenceCriteria(1e-4, 1e-4, 20)
        matrix = api.registration_icp(ours, theirs, reach, matrix, metric, criteria).transformation
    return matrix
