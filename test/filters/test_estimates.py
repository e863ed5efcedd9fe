"""Every filter against answers that are known: the Kalman filter's, and posteriors on a grid."""

import numpy as np
import pytest
from scipy import stats

from tcnav_ros.filters import Observation, make_filter, make_likelihood
from tcnav_ros.filters.cloud import stratified
from tcnav_ros.settings import Settings

PARTICLE_FILTERS = ("pf", "upf", "upf-split")
SETTINGS = Settings(
    {
        "particles.memory": 0.5,
        "particles.weights": "importance",
        "ukf.observation": "nonlinear",
        "likelihood.dof": 3,
        "likelihood.long_dof": 1,
        "likelihood.short_dof": 8,
        "likelihood.long_scale": 4,
    }
)


def filter_of(name, count=1000, seed=0, **more):
    return make_filter(SETTINGS.changed({"filter": name, "particles.count": count, "seed": seed, **more}))


class Tracking:
    """A linear Gaussian problem: a point with a random velocity in a plane, seen along changing lines."""

    transition = np.eye(4) + np.eye(4, k=2)
    process = np.diag([0.1, 0.1, 0.3, 0.3])

    def __init__(self, steps):
        rng, truth, self.looks = np.random.default_rng(0), np.zeros(4), []
        for _ in range(steps):
            truth = self.transition @ truth + np.sqrt(self.process) @ rng.standard_normal(4)
            jacobian, variance = np.zeros((5, 4)), rng.uniform(0.5, 2, 5)
            jacobian[:3, :2], jacobian[3:, 2:] = rng.standard_normal((3, 2)), rng.standard_normal((2, 2))
            self.looks.append(
                (jacobian @ truth + np.sqrt(variance) * rng.standard_normal(5), jacobian, variance)
            )

    def run(self, update):
        x, covariance, history = np.zeros(4), 4 * np.eye(4), []
        for measured, jacobian, variance in self.looks:
            x, covariance = (
                self.transition @ x,
                self.transition @ covariance @ self.transition.T + self.process,
            )
            x = x + update(covariance, measured - jacobian @ x, jacobian, variance)
            history.append((x, covariance))
        return [np.array(each) for each in zip(*history, strict=True)]

    def by_textbook(self):
        def update(covariance, residual, jacobian, variance):
            gain = (
                covariance
                @ jacobian.T
                @ np.linalg.inv(jacobian @ covariance @ jacobian.T + np.diag(variance))
            )
            covariance -= gain @ jacobian @ covariance
            return gain @ residual

        return self.run(update)

    def by(self, estimator):
        def update(covariance, *look):
            parts = [(slice(0, 3), (0, 1)), (slice(3, 5), (2, 3))]
            observations = [Observation(*(each[rows] for each in look), focus=focus) for rows, focus in parts]
            return estimator.update(covariance, observations).error

        return self.run(update)

    def distance(self, estimator):
        """From the Kalman filter: of the mean in its sigmas, and of the variances as a share."""
        (means, covariances), (found, spreads) = self.by_textbook(), self.by(estimator)
        exact, ours = (each.diagonal(axis1=1, axis2=2) for each in (covariances, spreads))
        return np.sqrt([np.mean((found - means) ** 2 / exact), np.mean((ours / exact - 1) ** 2)])


@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_on_a_linear_gaussian_problem_it_is_the_kalman_filter(name):
    problem = Tracking(40)
    for ours, exact in zip(problem.by(filter_of(name)), problem.by_textbook(), strict=True):
        assert ours == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_particles_approach_the_kalman_filter_as_they_grow(name):
    few, some, many = (
        np.mean([Tracking(40).distance(filter_of(name, count, seed)) for seed in range(4)], axis=0)
        for count in (100, 1000, 10_000)
    )
    assert many[0] < some[0] < few[0] and (many < few / 2).all(), (few, some, many)
    assert (many < 0.03).all(), many


def test_weighting_by_the_likelihood_alone_counts_a_measurement_twice():
    variances = {}
    for weights in ("importance", "likelihood"):
        covariance, estimator = np.eye(1), filter_of("upf", 10_000, **{"particles.weights": weights})
        estimator.update(covariance, [Observation(np.ones(1), np.eye(1), np.ones(1))])
        variances[weights] = covariance[0, 0]
    assert variances == pytest.approx({"importance": 1 / 2, "likelihood": 1 / 3}, abs=0.015)


@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_a_seed_gives_the_same_particles_and_another_seed_does_not(name):
    first, again, other = (Tracking(10).by(filter_of(name, seed=seed))[0] for seed in (7, 7, 8))
    assert first.tolist() == again.tolist() != other.tolist()


def skewed_density(error):
    """The halves of scipy's Student-t densities, each as curved at its peak as a Gaussian of its scale."""
    long, short = stats.t(1, scale=4 * np.sqrt(2 / 1)), stats.t(8, scale=np.sqrt(9 / 8))
    return np.where(error > 0, long.pdf(error) / long.pdf(0), short.pdf(error) / short.pdf(0))


def student_density(error):
    return stats.t(3, scale=np.sqrt(4 / 3)).pdf(error)


@pytest.fixture(scope="module")
def reflected():
    """Four ranges to a point in a plane, two of them long, and the posterior's moments on a grid."""
    angles, residual, prior = np.radians([0, 50, 100, 200]), np.array([0.5, 6, 9, -0.5]), np.diag([9.0, 16.0])
    jacobian = np.column_stack([np.cos(angles), np.sin(angles)])
    grid = np.stack(np.meshgrid(*[np.linspace(-25, 25, 301)] * 2), axis=-1).reshape(-1, 2)
    weights = stats.multivariate_normal(cov=prior).pdf(grid) * skewed_density(
        residual - grid @ jacobian.T
    ).prod(1)
    mean, covariance = np.average(grid, 0, weights), np.cov(grid.T, aweights=weights, ddof=0)

    def distance(estimator):
        """Of the mean in the posterior's sigmas, and of the covariance as a share."""
        spread, likelihood = prior.copy(), make_likelihood("skewed", SETTINGS)
        error = estimator.update(
            spread, [Observation(residual, jacobian, np.ones(4), likelihood, focus=(0, 1))]
        ).error
        white = np.linalg.inv(np.linalg.cholesky(covariance))
        return np.linalg.norm(white @ (error - mean)), np.linalg.norm(white @ spread @ white.T - np.eye(2), 2)

    return distance


@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_on_a_skewed_problem_particles_approach_the_grid_and_the_ekf_does_not(reflected, name):
    few, many = (
        np.mean([reflected(filter_of(name, count, seed)) for seed in range(8)], axis=0)
        for count in (100, 10_000)
    )
    ekf = np.array(reflected(filter_of("ekf")))
    assert (many < [0.04, 0.08]).all() and (many < few / 2).all(), (few, many)
    assert (ekf > 4 * many).all(), (ekf, many)


@pytest.mark.parametrize(("name", "density"), [("student-t", student_density), ("skewed", skewed_density)])
def test_likelihoods_are_scipys_densities(name, density):
    error = np.linspace(-50, 200, 501)
    ours = make_likelihood(name, SETTINGS).log_density(error)
    assert ours == pytest.approx(np.log(density(error) / density(np.zeros(1))))


@pytest.mark.parametrize("name", ["ekf", "ukf", *PARTICLE_FILTERS])
@pytest.mark.parametrize("outlier", [100.0, -1e6])
def test_with_heavy_tails_an_outlier_is_set_aside(name, outlier):
    covariance, residual = np.array([[4.0]]), np.array([1.0, 1.1, 0.9, 1.0, outlier])
    seen = Observation(
        residual, np.ones((5, 1)), np.ones(5), make_likelihood("student-t", SETTINGS), focus=(0,)
    )
    correction = filter_of(name).update(covariance, [seen])
    assert correction.error[0] == pytest.approx(16 / 17, abs=0.1)
    assert 0.2 < covariance[0, 0] < 0.45
    assert correction.fits[0].weight[-1] < 0.01 < 0.9 < correction.fits[0].weight[:-1].min()
    assert correction.fits[0].residual == pytest.approx(residual - correction.error[0])


@pytest.mark.parametrize("name", ["ekf", "ukf", *PARTICLE_FILTERS])
@pytest.mark.parametrize(("sigma", "offset"), [(1e4, 5e3), (1.0, 8.0), (1.0, 100.0)])
def test_it_copes_with_a_vague_prior_or_a_surprise_and_a_singular_covariance(name, sigma, offset):
    """The second state is a copy of the first, and the third is known exactly."""
    covariance, share = sigma**2 * np.outer([1.0, 1, 0], [1, 1, 0]), sigma**2 / (sigma**2 + 1)
    seen = Observation(np.array([offset]), np.array([[1.0, 0, 1]]), np.ones(1), focus=(0, 1, 2))
    error = filter_of(name).update(covariance, [seen]).error
    assert abs(error[0] - share * offset) < (1 if name == "pf" else 0.25) * np.sqrt(share)
    assert error == pytest.approx(error[0] * np.array([1, 1, 0]), abs=1e-6)
    assert covariance == pytest.approx(share * np.outer([1, 1, 0], [1, 1, 0]), rel=0.4, abs=1e-6)


@pytest.mark.parametrize("name", ["ekf", "ukf", *PARTICLE_FILTERS])
def test_repeats_of_one_look_count_once(name):
    covariance, estimator, x = np.eye(1), filter_of(name, 10_000), 0.0
    for _ in range(5):
        seen = Observation(np.array([2 - x]), np.eye(1), np.ones(1), repeats=5.0, focus=(0,))
        x += estimator.update(covariance, [seen]).error[0]
    assert [x, covariance[0, 0]] == pytest.approx([1, 0.5], abs=0.03)


def test_on_a_curved_model_the_ukf_is_the_textbooks_and_linearised_it_is_the_ekf():
    prior, beacons = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]]), np.array([[3.0, -3, 1]])
    variance, residual = np.array([0.1]), np.array([-1.0])
    distances = np.linalg.norm(beacons, axis=1)

    def model(points):
        return np.linalg.norm(beacons - points[:, None], axis=2) - distances

    def update(name, observation):
        covariance = prior.copy()
        seen = Observation(residual, -beacons / distances[:, None], variance, model=model)
        error = filter_of(name, **{"ukf.observation": observation}).update(covariance, [seen]).error
        return np.vstack([error, covariance])

    root = np.linalg.cholesky(3 * prior).T
    points = np.vstack([root, -root])
    joint = np.cov(np.hstack([points, model(points)]).T, ddof=0)
    gain = joint[:3, 3:] @ np.linalg.inv(joint[3:, 3:] + np.diag(variance))
    textbook = np.vstack([gain @ (residual - model(points).mean(axis=0)), prior - gain @ joint[3:, :3]])
    assert update("ukf", "nonlinear") == pytest.approx(textbook)
    assert update("ukf", "linearised") == pytest.approx(update("ekf", "nonlinear"))
    assert np.abs(textbook - update("ekf", "nonlinear")).max() > 0.3


def test_stratified_resampling_is_unbiased_and_keeps_each_count_within_two():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(50, 0.3))
    counts = np.array([np.bincount(stratified(weights, rng), minlength=50) for _ in range(2000)])
    assert np.abs(counts - 50 * weights).max() < 2
    assert counts.mean(axis=0) == pytest.approx(50 * weights, abs=0.05)


@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_a_wide_prior_narrows_under_a_tempered_heavy_tail_as_the_ekfs_does(name):
    """The first epoch at rest: a place known to 100 m, and ranges good to 1 m that count a hundredth each."""
    rng, truth = np.random.default_rng(0), np.array([30.0, -20.0, 10.0])
    jacobian, likelihood = rng.standard_normal((10, 3)), make_likelihood("skewed", SETTINGS)
    look = Observation(jacobian @ truth, jacobian, np.ones(10), likelihood, repeats=100.0, focus=(0, 1, 2))
    ours, kalmans = 1e4 * np.eye(3), 1e4 * np.eye(3)
    error = filter_of(name).update(ours, [look]).error
    assert error == pytest.approx(filter_of("ekf").update(kalmans, [look]).error, abs=0.5)
    assert np.trace(ours) == pytest.approx(np.trace(kalmans), rel=0.1)
