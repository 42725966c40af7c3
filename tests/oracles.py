"""The method written out literally and slowly, with nothing from the package."""

from functools import reduce
from itertools import combinations, pairwise

import numpy as np
from scipy.special import expit, log_expit, log_softmax, logsumexp, softmax


def ordering(marker):
    """I for every triple of subjects, and which triples are of three different subjects."""
    i, j, k = np.ix_(marker, marker, marker)
    score = 1.0 * ((i < j) & (j < k)) + ((i < j) & (j == k)) / 2 + ((i == j) & (j < k)) / 2
    a, b, c = np.ix_(*[np.arange(len(marker))] * 3)
    return score + ((i == j) & (j == k)) / 6, (a != b) & (b != c) & (a != c)


def triple_sum(marker, weights):
    """The VUS, and the derivative of sum w1 w2 w3 (I - VUS) for each weight."""
    score, distinct = ordering(np.asarray(marker))
    product = np.einsum("i,j,k->ijk", *weights) * distinct
    vus = (product * score).sum() / product.sum()
    centred, (a, b, c) = (score - vus) * distinct, weights
    slopes = [centred @ c @ b, a @ (centred @ c), b @ np.tensordot(a, centred, 1)]
    return vus, np.array(slopes)


def logits(params, z, x, n_classes):
    """The verification and disease logits, a row a subject."""
    others = n_classes - 1
    lambdas, tau, taus = np.split(np.asarray(params), [others, others + z.shape[1]])
    disease = np.column_stack([x @ taus.reshape(others, -1).T, np.zeros(len(x))])
    return (z @ tau)[:, None] + np.append(lambdas, 0), disease


def loglikeobs(params, z, x, outcome, n_classes=3):
    """`outcome` counts the classes from 0, and is -1 for the unverified."""
    verification, disease = logits(params, z, x, n_classes)
    log_rho = log_softmax(disease, axis=1)
    if_verified = (log_rho + log_expit(verification))[np.arange(len(z)), outcome]
    return np.where(
        outcome >= 0, if_verified, logsumexp(log_rho + log_expit(-verification), axis=1)
    )


def class_weights(method, params, z, x, outcome, n_classes=3):
    verification, disease = logits(params, z, x, n_classes)
    pi, rho = expit(verification), softmax(disease, axis=1)
    rho_0, rho_1 = (p / p.sum(axis=1, keepdims=True) for p in (rho * (1 - pi), rho * pi))
    v, d = (outcome >= 0)[:, None] * 1.0, outcome[:, None] == np.arange(n_classes)
    own = pi[np.arange(len(z)), outcome][:, None]
    return {
        "fi": rho,
        "fi_alt": v * rho_1 + (1 - v) * rho_0,
        "msi": v * d + (1 - v) * rho_0,
        "ipw": v * d / own,
        "pdr": v * d / own - rho_0 * (v - own) / own,
        "naive": v * d,
    }[method.replace("spe", "pdr")].T


def arrays(data):
    """The design (1, T, A) and the outcome of a simulated frame."""
    design = np.column_stack([np.ones(len(data)), data["T"], data["A"]])
    return design, (data["D"].fillna(0).to_numpy() - 1).astype(int)


def jacobian(function, point, step=1e-5):
    """Central differences, with the parameter on the last axis."""
    moves = step * np.eye(len(point))
    return np.stack([(function(point + m) - function(point - m)) / (2 * step) for m in moves], -1)


def in_order(*values):
    """The chance that these values rise, if ties are broken at random."""
    grids = np.broadcast_arrays(*values)
    score, run = np.ones(grids[0].shape), 1
    for low, high in pairwise(grids):
        run = np.where(low == high, run + 1, 1)
        score = score * (low <= high) / run
    return score


def hum_of_groups(groups):
    """The mean over every set of one marker value from each class."""
    return in_order(*np.ix_(*groups)).mean()


def literal_hum(marker, weights):
    """The HUM over sets of distinct subjects, and its derivative in each weight."""
    size, n = np.shape(weights)
    grids = np.ix_(*[np.arange(n)] * size)
    distinct = reduce(np.logical_and, (a != b for a, b in combinations(grids, 2)))
    score = in_order(*(np.asarray(marker)[grid] for grid in grids))

    def product(left_out=None):
        return reduce(
            np.multiply, (weights[k][grids[k]] for k in range(size) if k != left_out), distinct
        )

    total = product().sum()
    hum = (product() * score).sum() / total
    slopes = [
        (product(k) * (score - hum)).sum(axis=tuple(set(range(size)) - {k})) for k in range(size)
    ]
    return hum, np.array(slopes) / total
