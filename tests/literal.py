"""Slow and obvious twins of the coders."""

import numpy as np
from scipy.optimize import minimize


def class_residuals(sample, labels, y, code):
    """Eq. 5 and 9 for every cluster."""
    return np.array(
        [np.linalg.norm(y - code[labels == j] @ sample[labels == j]) for j in np.unique(labels)]
    )


def crc(sample, labels, rows, gamma, plain):
    """Eq. 8 to 10."""
    codes = np.linalg.solve(sample @ sample.T + gamma * np.eye(len(sample)), sample @ rows.T).T
    misses = np.array(
        [class_residuals(sample, labels, *pair) for pair in zip(rows, codes, strict=True)]
    )
    sizes = np.array([np.linalg.norm(codes[:, labels == j], axis=1) for j in np.unique(labels)]).T
    return misses if plain else misses / sizes


def src(sample, labels, y, tolerance):
    """Eq. 4 by a general optimiser over the code's positive and negative parts, then eq. 5."""
    both = np.vstack([sample, -sample])
    within = {
        "type": "ineq",
        "fun": lambda c: tolerance**2 - np.sum((y - c @ both) ** 2),
        "jac": lambda c: 2 * both @ (y - c @ both),
    }
    start = np.linalg.lstsq(sample.T, y)[0]
    parts = minimize(
        np.sum,
        np.maximum(np.concatenate([start, -start]), 0),
        jac=np.ones_like,
        bounds=[(0, None)] * len(both),
        constraints=within,
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 2000},
    ).x
    return class_residuals(sample, labels, y, parts[: len(sample)] - parts[len(sample) :])


def gaussian(fitted, rows):
    """Squared Mahalanobis distances and log determinants, from whole covariance matrices."""
    distances, volumes = [], []
    for g in fitted:
        covariance = (g.axes.T * (g.variances - g.noise)) @ g.axes + g.noise * np.eye(len(g.mean))
        offsets = rows - g.mean
        distances.append((offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1))
        volumes.append(np.linalg.slogdet(covariance)[1])
    return np.array(distances).T, np.array(volumes)
