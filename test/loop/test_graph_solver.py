import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from rslam_ros.core.frame import Geometry
from rslam_ros.core.graph.pose_graph import PoseGraph
from rslam_ros.core.graph.rigid import between, carried, compose
from rslam_ros.core.graph.solver import CLOSURE_SCALE, EDGE, ODOMETRY_SCALE, accepted, optimise
from rslam_ros.core.place import Place
from rslam_ros.core.pose import Pose, Twist

SIGMAS = np.array([0.004, 0.002, 0.002])


def two_laps(seed, count=80):
    """The truth, the odometry, and noisy edges with a closure at every fourth pose of the second lap."""
    random = np.random.default_rng(seed)
    turns = np.arange(count) * 4 * np.pi / count
    truth = np.column_stack([3 * np.sin(turns), 3 - 3 * np.cos(turns), turns])
    pairs = [(k - 1, k, False) for k in range(1, count)]
    pairs += [(k - count // 2 + 1, k, True) for k in range(count // 2, count, 4)]
    edges = np.zeros(len(pairs), EDGE)
    edges["start"], edges["end"], edges["closure"] = np.transpose(pairs)
    noise = random.normal(0, SIGMAS, (len(pairs), 3))
    edges["motion"] = compose(between(truth[edges["start"]], truth[edges["end"]]), noise)
    mixing = np.eye(3) + random.normal(0, 0.1, (len(pairs), 3, 3))
    edges["information"] = np.linalg.inv(SIGMAS[:, None] * mixing @ mixing.transpose(0, 2, 1) * SIGMAS)
    return truth, chained(edges), edges


def chained(edges):
    poses = [np.zeros(3)]
    for motion in edges["motion"][~edges["closure"]]:
        poses.append(compose(poses[-1], motion))
    return np.array(poses)


def with_closure(edges, start, end, motion):
    return np.concatenate([edges, np.array([(start, end, motion, np.diag(SIGMAS**-2), True)], EDGE)])


def furthest(poses, others):
    return np.hypot(*(poses - others)[:, :2].T).max()


def test_many_poses_compose_as_one_does():
    first, second = np.random.default_rng(0).uniform(-3, 3, (2, 20, 3))
    pairs = [(Pose(*a), Pose(*b)) for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(compose(first, second), [a @ b for a, b in pairs], atol=1e-12)
    np.testing.assert_allclose(between(first, second), [a.inverse() @ b for a, b in pairs], atol=1e-12)


def test_a_carried_covariance_is_that_of_samples():
    covariance, motion = np.diag([1e-4, 4e-4, 1e-4]), Pose(2, -1, 1)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 20000)
    sampled = np.cov(between(motion, compose(samples, motion)).T)
    np.testing.assert_allclose(carried(covariance, motion), sampled, atol=3e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_gtsams(seed):
    gtsam = pytest.importorskip("gtsam")
    _, odometry, edges = two_laps(seed)
    edges = with_closure(edges, 10, 70, (0.3, 0, 0.1))
    graph, values, models = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), models.Isotropic.Sigma(3, 1e-8)))
    for start, end, motion, information, closure in edges:
        kernel, scale = ("Cauchy", CLOSURE_SCALE) if closure else ("Huber", ODOMETRY_SCALE)
        model = models.Robust.Create(
            getattr(models.mEstimator, kernel).Create(scale**0.5), models.Gaussian.Information(information)
        )
        graph.add(gtsam.BetweenFactorPose2(int(start), int(end), gtsam.Pose2(*motion), model))
    for index, pose in enumerate(odometry):
        values.insert(index, gtsam.Pose2(*pose))
    settings = gtsam.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(1e-12)
    settings.setAbsoluteErrorTol(1e-12)
    theirs = gtsam.utilities.extractPose2(
        gtsam.LevenbergMarquardtOptimizer(graph, values, settings).optimize()
    )
    assert furthest(odometry, theirs) > 0.02
    assert np.abs(between(theirs, optimise(odometry, edges))).max() < 5e-4


def test_exact_edges_give_the_truth_from_a_poor_start():
    truth, odometry, edges = two_laps(0)
    edges["motion"] = between(truth[edges["start"]], truth[edges["end"]])
    assert np.abs(between(truth, optimise(odometry, edges))).max() < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_false_closure_moves_nothing_and_is_rejected(seed):
    _, odometry, edges = two_laps(seed)
    clean, spoilt = optimise(odometry, edges), with_closure(edges, 5 + seed, 60, (0, 0, 0))
    poses = optimise(odometry, spoilt)
    assert furthest(poses, clean) < 0.002
    np.testing.assert_array_equal(accepted(poses, spoilt), [*edges["closure"], False])


def test_trusted_closures_overrule_a_slip_that_the_odometry_missed():
    truth, _, edges = two_laps(1)
    edges["motion"][20] += (0.5, 0, 0.3)
    slipped = chained(edges)
    poses = optimise(slipped, edges, trusted=np.flatnonzero(edges["closure"]))
    assert furthest(slipped, truth) > 1
    assert accepted(poses, edges).sum() == edges["closure"].sum()
    assert furthest(poses, truth) < 0.2


def test_each_unconnected_part_keeps_its_first_pose():
    _, odometry, edges = two_laps(2)
    apart = edges.copy()
    apart["start"] += len(odometry)
    apart["end"] += len(odometry)
    shift = Pose(10, 5, 1)
    poses = optimise(np.vstack([odometry, compose(shift, odometry)]), np.concatenate([edges, apart]))
    assert np.abs(between(poses[len(odometry) :], compose(shift, optimise(odometry, edges)))).max() < 1e-4


def test_the_uncertainties_follow_a_growing_graph():
    random, graph, costs = np.random.default_rng(0), PoseGraph(0.25), np.full((30, 30), np.inf)
    place = Place("wideband", Geometry(2, 2, 0, 1, 0, 1), np.ones((1, 3)), np.zeros(0), b"", Twist())
    for keyframe in range(30):
        graph.add(place, Pose())
        # A break, a step from an older keyframe, and closures among the plain steps.
        starts = [] if keyframe in (0, 12) else [3 if keyframe == 20 else keyframe - 1]
        for start in starts + [keyframe // 3] * (keyframe % 5 == 4):
            covariance = np.eye(3) * random.uniform(0.1, 1)
            graph.link(start, keyframe, Pose(), covariance, closure=False)
            costs[start, keyframe] = graph.uncertainty(covariance)
            plain = floyd_warshall(costs, directed=False)[keyframe, : keyframe + 1]
            assert graph.uncertainties_from(keyframe) == pytest.approx(plain)
