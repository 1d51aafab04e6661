"""Simulated studies that bring out each kind of cell in a reliability table."""

import numpy as np
import pandas as pd

MODELS = ["flat", "ratio", "line"]


def three_models():
    """Subjects × 2 raters × outcomes, whose limits of agreement follow each model in turn."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(10, 100, (60, 1))
    errors = rng.normal(size=(3, 60, 2))
    flat = truth + 3 * errors[0]
    ratio = truth * np.exp(0.15 * errors[1]) * [1.1, 1]
    line = truth * [1.3, 1] + [-10, 0] + 2 * errors[2]
    return np.stack([flat, ratio, line], axis=-1)


def features(n_outcomes, n_subjects=30, n_raters=2):
    rng = np.random.default_rng(1)
    truth = rng.normal(size=(n_subjects, 1, n_outcomes)) * np.linspace(1, 4, n_outcomes)
    return 30 + truth + rng.normal(size=(n_subjects, n_raters, n_outcomes))


def one_heavy():
    """Two outcomes, of which the second has a gross error."""
    cube = features(2)
    cube[0, 0, 1] += 15
    return cube


def eyes(n_patients=20):
    rng = np.random.default_rng(0)
    patient, eye, scan = np.indices((n_patients, 2, 2)).reshape(3, -1)
    rnfl = rng.normal(90, 8, n_patients)[patient] + rng.normal(0, 2, len(scan))
    return pd.DataFrame({"patient": patient, "eye": eye, "scan": scan, "rnfl": rnfl})
