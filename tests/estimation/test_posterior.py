"""The matrix-free algebra, against the dense Gaussian process."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from netsim.estimation.placing import choose_sites
from netsim.estimation.posterior import Posterior
from tests.estimation.builders import JOB


def posterior(districts=1, links=40):
    random = np.random.default_rng(1)
    start, size = random.integers(0, links, 150)[:, None], random.integers(1, 9, 150)[:, None]
    passes = (np.arange(links) - start) % links < size
    flow, link = random.lognormal(2, 1, 150).astype(np.float32), np.arange(0, 18, 3)
    groups = np.array_split(np.arange(len(link)), districts)
    return Posterior(
        sparse.csr_array(passes.astype(np.float32)), flow, link, np.full(6, 5.0), groups
    )


def dense(known):
    passes = known.passes.toarray().astype(float)
    prior = passes.T * known.flow @ passes
    seen = prior[known.link]
    return prior - seen.T @ np.linalg.solve(seen[:, known.link] + np.diag(known.noise), seen)


@pytest.mark.parametrize(("districts", "tolerance"), [(1, 1e-5), (3, 0.01)])
def test_the_covariance_is_that_of_the_gaussian_process(districts, tolerance):
    known = posterior(districts)
    exact = dense(known)
    assert_allclose(known.covariance(np.eye(40)), exact, atol=tolerance * exact.max())
    ratio = known.variance(np.random.default_rng(0)) / np.diag(exact)
    assert 0.85 < ratio.mean() < 1.15
    assert 0.5 < ratio.min() < ratio.max() < 1.7


def test_each_site_is_the_best_that_trying_every_link_finds():
    known = posterior()
    size = known.total + known.total.mean()

    def uncertainty(added):
        link, noise = np.append(known.link, added), np.append(known.noise, 0.02 * size[added])
        return (np.diag(dense(replace(known, link=link.astype(int), noise=noise))) / size).sum()

    allowed = np.arange(40) != 30
    sites, today = choose_sites(known, allowed, 4, 0, JOB), uncertainty([])
    for step, link in enumerate(sites.link):
        before = sites.link[:step].tolist()
        free = set(np.flatnonzero(allowed)) - {*known.link, *before}
        assert link == min(free, key=lambda other: uncertainty([*before, other]))
        left = uncertainty([*before, link]) / today
        assert sites.uncertainty_left[step] == pytest.approx(left, abs=0.05)
