"""small_gicp, Open3D and KISS-Matcher. Each takes centred clouds and voxel sizes, and returns a matrix."""

from collections.abc import Sequence

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.voxels import voxel_means
from scanweld.parallel import core_count

Voxels = tuple[float, ...]


def small_gicp(source: Floats, target: Floats, voxels: Voxels) -> Floats:
    return small_gicp_pairs([target, source], [(0, 1)], voxels)[0]


def small_gicp_pairs(clouds: Sequence[Floats], pairs: Sequence[tuple[int, int]], voxels: Voxels) -> list[Floats]:
    """GICP from the second cloud of each pair to the first.

    Each cloud is prepared once, and each level is thinned from the one below, which is its quickest way.
    """
    import small_gicp

    levels, threads = [], core_count()
    for voxel in reversed(voxels):
        prepared = [small_gicp.preprocess_points(cloud, voxel, num_threads=threads) for cloud in clouds]
        levels.append((voxel, prepared))
        clouds = [cloud for cloud, _ in prepared]
    matrices = []
    for first, second in pairs:
        matrix = np.eye(4)
        for voxel, prepared in reversed(levels):
            (theirs, tree), (ours, _) = prepared[first], prepared[second]
            reach = (3 if voxel == voxels[0] else 1.5) * voxel
            fit = small_gicp.align(theirs, ours, tree, matrix, max_correspondence_distance=reach, num_threads=threads)
            matrix = fit.T_target_source
        matrices.append(matrix)
    return matrices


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


def kiss_matcher(source: Floats, target: Floats, voxel: float, quatro: bool = False) -> Floats:
    """A search with no start. `quatro` is its solver for level scans. Thinning first spares a slow conversion."""
    import kiss_matcher

    clouds = [voxel_means(cloud, voxel / 2).astype(np.float32) for cloud in (source, target)]
    found = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(voxel, use_quatro=quatro)).estimate(*clouds)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = found.rotation, np.ravel(found.translation)
    return matrix


def open3d_ransac(source: Floats, target: Floats, voxel: float) -> Floats:
    """A search with no start, by FPFH features and RANSAC."""
    import open3d

    api, near = open3d.pipelines.registration, open3d.geometry.KDTreeSearchParamHybrid
    open3d.utility.random.seed(0)
    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    clouds = [open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points)) for points in (source, target)]
    clouds = [cloud.voxel_down_sample(voxel) for cloud in clouds]
    for cloud in clouds:
        cloud.estimate_normals(near(2 * voxel, 30))
        cloud.orient_normals_towards_camera_location()
    features = [api.compute_fpfh_feature(cloud, near(5 * voxel, 100)) for cloud in clouds]
    checks = [api.CorrespondenceCheckerBasedOnEdgeLength(0.9), api.CorrespondenceCheckerBasedOnDistance(1.5 * voxel)]
    metric, criteria = api.TransformationEstimationPointToPoint(False), api.RANSACConvergenceCriteria(100_000, 0.999)
    return api.registration_ransac_based_on_feature_matching(
        *clouds, *features, True, 1.5 * voxel, metric, 3, checks, criteria
    ).transformation
