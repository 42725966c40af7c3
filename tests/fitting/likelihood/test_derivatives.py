import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nivus_sm import NISelectionModel
from nivus_sm.fitting.likelihood.derivatives import Likelihood, subject_loglikes, subject_scores
from nivus_sm.fitting.likelihood.mar import MarLikelihood
from nivus_sm.fitting.likelihood.probabilities import Probabilities
from nivus_sm.numerics.blocks import BLOCK
from nivus_sm.sample.subjects import Sample
from tests import oracles

seeds = st.integers(0, 2**32 - 1)


def random_problem(seed, n_classes, widths, n=30):
    rng = np.random.default_rng(seed)
    z, x = (rng.normal(size=(width, n)) for width in widths)
    sample = Sample(z, x, rng.integers(-1, n_classes, n), n_classes)
    return sample, rng.normal(size=sample.n_params)


def literal(sample):
    return lambda params: oracles.loglikeobs(
        params, sample.verification.T, sample.disease.T, sample.outcome, sample.n_classes
    )


@given(seeds, st.integers(2, 5), st.tuples(st.integers(1, 10), st.integers(1, 10)))
def test_derivatives_equal_numerical_ones_for_any_number_of_classes(seed, n_classes, widths):
    sample, params = random_problem(seed, n_classes, widths)
    likelihood, scores = Likelihood(sample), oracles.jacobian(literal(sample), params)
    value, score, information = likelihood.derivatives(params[None])
    assert_allclose(subject_loglikes(sample, params), literal(sample)(params), atol=1e-12)
    assert_allclose(value, literal(sample)(params).sum())
    assert_allclose(subject_scores(sample, Probabilities.at(sample, params)).T, scores, atol=1e-7)
    assert_allclose(score[0], scores.sum(axis=0), atol=1e-6)
    hessian = oracles.jacobian(lambda p: likelihood.derivatives(p[None]).score[0], params)
    assert_allclose(-information[0], hessian, atol=1e-6)


@given(seeds)
def test_counts_are_repeated_subjects_and_a_batch_is_its_rows(seed):
    sample, params = random_problem(seed, 3, (2, 3))
    counts, batch = (
        np.random.default_rng(seed).integers(0, 4, sample.n),
        np.array([params, -params]),
    )
    weighted = Likelihood(sample.take(np.arange(sample.n), counts * 1.0)).derivatives(batch)
    repeated = Likelihood(sample.take(np.repeat(np.arange(sample.n), counts)))
    for row in range(2):
        for found, wanted in zip(weighted, repeated.derivatives(batch[[row]]), strict=True):
            assert_allclose(found[row], wanted[0], atol=1e-10)


@given(seeds, st.integers(2, 4), st.sampled_from([1, 400]))
def test_the_split_likelihood_is_the_whole_one_at_mar(seed, n_classes, size):
    sample, params = random_problem(seed, n_classes, (2, 3))
    others = slice(n_classes - 1, None)
    params = np.r_[np.zeros(n_classes - 1), size * params[others]][None]
    found, wanted = (
        MarLikelihood(Likelihood(sample)).derivatives(params),
        Likelihood(sample).derivatives(params),
    )
    assert_allclose(found.value, wanted.value)
    assert_allclose(found.score[0, others], wanted.score[0, others], atol=1e-9)
    assert_allclose(
        found.information[0, others, others], wanted.information[0, others, others], atol=1e-9
    )


def test_blocks_add_up():
    sample, params = random_problem(0, 3, (3, 2), n=2 * BLOCK + 7)
    found = Likelihood(sample).derivatives(params[None])
    assert_allclose(found.value, literal(sample)(params).sum())
    assert_allclose(
        found.score[0], oracles.jacobian(literal(sample), params).sum(axis=0), atol=1e-4
    )


@pytest.mark.parametrize("seed", range(12))
def test_stable_at_predictors_of_700(model, data, seed):
    params = np.zeros(11)
    params[[0, 1, 2, 5, 8]] = np.random.default_rng(seed).choice([-700, 0, 700], 5)
    design, outcome = oracles.arrays(data)

    def wanted(point):
        return oracles.loglikeobs(point, design, design, outcome)

    with np.errstate(all="raise"):
        found = model.loglikeobs(params), model.score_obs(params), model.hessian(params)
    assert_allclose(found[0], wanted(params), atol=1e-10)
    assert_allclose(found[1], oracles.jacobian(wanted, params), atol=1e-6)
    assert_allclose(found[2], oracles.jacobian(model.score, params), atol=1e-5)


def test_model_derivatives_are_in_the_users_units(data):
    model = NISelectionModel("V ~ T", "D ~ T + A", data)
    params = np.linspace(-1, 1, 10)
    design, outcome = oracles.arrays(data)
    assert_allclose(
        model.loglikeobs(params), oracles.loglikeobs(params, design[:, :2], design, outcome)
    )
    assert_allclose(model.score(params), oracles.jacobian(model.loglike, params), atol=1e-5)
    assert_allclose(model.hessian(params), oracles.jacobian(model.score, params), atol=1e-5)
    with pytest.raises(ValueError, match="must hold 10 numbers"):
        model.loglike(params[1:])
