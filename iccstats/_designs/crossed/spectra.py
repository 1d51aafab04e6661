"""The pivot for one factor of a table with gaps, as a `Spectrum`.

With the factor's fixed effects a and its information matrix C, the pivot's sum of squares is
Q(λ) = a′C(I + λC)⁻¹a (docs/methods.md, 8.1). The eigenvalues of C give it for every λ at once.
Where C is too large to decompose, a few dozen approximate eigenvalues (Ritz values) give the same
function to about nine digits.
"""

import numpy as np

from iccstats._designs.crossed.cells import Factor, dense
from iccstats._designs.linear.spectrum import Spectrum
from iccstats._typing import Array

Parts = tuple[Array, Array, Array]  # eigenvalues, multiplicities, sums of squares

_TOLERANCE = 1e-9
_MOST_STEPS = 150
# Where Q is matched: λ times the largest count, from near its least value upwards.
_RATIOS = np.concatenate([[-0.99, -0.9, -0.6, -0.2], np.logspace(-1, 11, 97)])


def spectrum(factor: Factor, effects: Array, error: Array, df: int, most: int) -> Spectrum:
    """The spectrum of one factor, given its fixed `effects`.

    `error` is the residual sum of squares, on `df` degrees of freedom. The spectrum is exact if
    that takes a matrix of at most `most` rows, and is `Compressed` otherwise.
    """
    sizes, counts = np.unique(factor.counts, return_counts=True)
    exact = np.minimum(counts, len(factor.other_counts)).sum() <= most
    if exact:
        eigenvalues, multiplicities, squares = _decomposed(factor, effects, sizes, counts)
    else:
        eigenvalues, multiplicities, squares = _each_compressed(factor, effects, error / df)
    # Snap eigenvalues within rounding error of the largest count to it, as `residual_axes` does.
    eigenvalues = np.where(eigenvalues > sizes[-1] * (1 - 1e-13), sizes[-1], eigenvalues)
    return (Spectrum if exact else Compressed)(
        sizes=sizes,
        counts=counts.astype(float),
        within_ss=error,
        eigenvalues=eigenvalues,
        multiplicities=multiplicities,
        squares=squares,
        residual_df=np.array(float(df)),
        log_det_design=np.log(factor.other_counts).sum(),
    )


class Compressed(Spectrum):
    """A spectrum that gives the pivot, but not the likelihood: its multiplicities are estimates."""

    @property
    def df_between(self) -> Array:
        return np.asarray(np.round(self.multiplicities.sum(axis=-1)))


def _decomposed(factor: Factor, effects: Array, sizes: Array, counts: Array) -> Parts:
    """The exact eigenvalues of C, their multiplicities, and the sums of squares along them.

    Among the levels that share one count, the links span no more dimensions than the other factor
    has levels. Every direction orthogonal to those is an eigenvector with that count as its
    eigenvalue, so only the spanned directions need a numerical decomposition.
    """
    n_orthogonal, orthogonal_ss = np.zeros(len(sizes)), np.zeros((*effects.shape[:-1], len(sizes)))
    if counts.max() <= len(factor.other_counts):
        matrix, coordinates = factor.matrix(), effects
    else:
        blocks, places, diagonal = [], [], []
        for at, size in enumerate(sizes):
            levels = np.flatnonzero(factor.counts == size)
            links, own = factor.links[levels], effects[..., levels]
            if len(levels) > links.shape[1]:
                lengths, axes = np.linalg.eigh(dense(links.T @ links))
                spanned = lengths > 1e-11 * lengths[-1]
                lengths, axes = np.sqrt(lengths[spanned]), axes[:, spanned]
                inside = (links.T @ own.T).T @ axes / lengths
                outside = own - (links @ (inside / lengths @ axes.T).T).T
                n_orthogonal[at], orthogonal_ss[..., at] = (
                    len(levels) - len(lengths),
                    size * np.vecdot(outside, outside),
                )
                links, own = (axes * lengths).T, inside
            blocks.append(dense(links))
            places.append(own)
            diagonal += [size] * links.shape[0]
        rows, coordinates = np.vstack(blocks), np.concatenate(places, axis=-1)
        matrix = np.diag(diagonal) - rows / factor.other_counts @ rows.T
    # Drop the zero eigenvalues, of which there is one for each panel.
    eigenvalues, vectors = (each[..., len(factor.panel_sizes) :] for each in np.linalg.eigh(matrix))
    return (
        np.concatenate([sizes[n_orthogonal > 0], eigenvalues]),
        np.concatenate([n_orthogonal[n_orthogonal > 0], np.ones(len(eigenvalues))]),
        np.concatenate(
            [orthogonal_ss[..., n_orthogonal > 0], eigenvalues * (coordinates @ vectors) ** 2],
            axis=-1,
        ),
    )


def _each_compressed(factor: Factor, effects: Array, mean_square: Array) -> Parts:
    """Apply `_compressed` to each sample, and estimate the multiplicities that it lacks."""
    found = [_compressed(factor, row) for row in np.atleast_2d(effects)]
    width, df = max(len(nodes) for nodes, _ in found), len(factor) - len(factor.panel_sizes)
    # Pad the samples to one length, with eigenvalues of 1 and sums of squares of 0.
    nodes, squares = (
        np.reshape(
            [
                np.pad(each[part], (0, width - len(each[0])), constant_values=1 - part)
                for each in found
            ],
            (*effects.shape[:-1], width),
        )
        for part in (0, 1)
    )
    # At the true variance ratio, each term of Q is proportional to its multiplicity on average. So
    # divide the degrees of freedom in proportion to the terms at a moment estimate of the ratio.
    ratio = np.maximum(
        squares.sum(axis=-1) / np.maximum(mean_square, 1e-30 * squares.sum(axis=-1)) - df, 0
    ) / (len(factor.codes) - len(factor.other_counts))
    shares = np.nan_to_num(squares / (1 + ratio[..., None] * nodes)) + 1e-300
    return nodes, df * shares / shares.sum(axis=-1, keepdims=True), squares


def _compressed(factor: Factor, effects: Array) -> tuple[Array, Array]:
    """Approximate eigenvalues and sums of squares for Q, by a rational Krylov projection of C.

    The projection matches Q at each λ for which a system has been solved. Each step solves at the λ
    with the largest estimated error. The iteration ends when Q is unchanged there twice in a row.
    """
    length, ratios = np.linalg.norm(effects), _RATIOS / factor.counts.max()
    if length == 0:
        return np.ones(1), np.zeros(1)
    basis, projected = effects[None] / length, np.zeros((0, 0))
    log_zeros, before, at, settled = np.log(np.abs(ratios)), np.inf, 0, 0
    for _ in range(_MOST_STEPS):
        projected = np.pad(projected, (0, 1))
        projected[-1] = basis @ factor.times(basis[-1])
        nodes, vectors = np.linalg.eigh(projected)  # it reads the lower triangle only
        squares, inflation = nodes * (length * vectors[0]) ** 2, 1 + ratios[:, None] * nodes
        values = (squares / inflation).sum(axis=1)
        settled = settled + 1 if abs(before / values[at] - 1) < _TOLERANCE else 0
        if settled == 2:
            return nodes, squares
        # Up to a constant, the residual is a rational function of λ with zeros at the values solved
        # for. The error in Q goes as its square.
        log_errors = 2 * (log_zeros - np.log(inflation).sum(axis=1)) - np.log(
            np.abs(ratios) * values
        )
        at = int(np.argmax(log_errors))
        before, log_zeros = values[at], log_zeros + np.log(np.abs(ratios - ratios[at]))
        new = factor.solve(basis[-1], 1 / ratios[at])
        whole = np.linalg.norm(new)
        # Orthogonalise twice, since one pass leaves rounding error along the basis.
        for _ in range(2):
            new = factor.centred(new - (basis @ new) @ basis)
        if np.linalg.norm(new) < 1e-9 * whole and ratios[at] * nodes[-1] > 0.05:
            return nodes, squares  # the space holds every direction in which the effects lie
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    raise ValueError(
        'the sums of squares of this table did not converge. The forms "ICC1" and "ICC1k" do '
        "without them"
    )
