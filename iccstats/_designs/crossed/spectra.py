"""The pivot for one factor of a table with gaps, as a `Spectrum`.

With the factor's fixed effects a and its information matrix C, the pivot's sum of squares is
Q(λ) = a′C(I + λC)⁻¹a. The eigenvalues of C give it for every λ at once. Where C is too large to
decompose, a few dozen stand-ins give the same function.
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
    """`error` is the residual sum of squares, on `df`. At most `most` rows are decomposed."""
    sizes, counts = np.unique(factor.counts, return_counts=True)
    exact = np.minimum(counts, len(factor.other_counts)).sum() <= most
    if exact:
        eigenvalues, multiplicities, squares = _decomposed(factor, effects, sizes, counts)
    else:
        eigenvalues, multiplicities, squares = _each_compressed(factor, effects, error / df)
    # An eigenvalue that equals the largest count decides the behaviour at the lowest ρ.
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
        """Degrees of freedom between families."""
        return np.asarray(np.round(self.multiplicities.sum(axis=-1)))


def _decomposed(factor: Factor, effects: Array, sizes: Array, counts: Array) -> Parts:
    """Levels with one count span no more dimensions than the other factor has levels.

    In all further directions C is that count, so only the spanned ones are decomposed.
    """
    spare, rest = np.zeros(len(sizes)), np.zeros((*effects.shape[:-1], len(sizes)))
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
                spare[at], rest[..., at] = (
                    len(levels) - len(lengths),
                    size * np.vecdot(outside, outside),
                )
                links, own = (axes * lengths).T, inside
            blocks.append(dense(links))
            places.append(own)
            diagonal += [size] * links.shape[0]
        rows, coordinates = np.vstack(blocks), np.concatenate(places, axis=-1)
        matrix = np.diag(diagonal) - rows / factor.other_counts @ rows.T
    eigenvalues, vectors = (each[..., len(factor.panel_sizes) :] for each in np.linalg.eigh(matrix))
    return (
        np.concatenate([sizes[spare > 0], eigenvalues]),
        np.concatenate([spare[spare > 0], np.ones(len(eigenvalues))]),
        np.concatenate([rest[..., spare > 0], eigenvalues * (coordinates @ vectors) ** 2], axis=-1),
    )


def _each_compressed(factor: Factor, effects: Array, mean_square: Array) -> Parts:
    """Each sample has stand-ins of its own, with the multiplicities that its estimate implies."""
    found = [_compressed(factor, row) for row in np.atleast_2d(effects)]
    width, df = max(len(nodes) for nodes, _ in found), len(factor) - len(factor.panel_sizes)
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
    ratio = np.maximum(
        squares.sum(axis=-1) / np.maximum(mean_square, 1e-30 * squares.sum(axis=-1)) - df, 0
    ) / (len(factor.codes) - len(factor.other_counts))
    shares = np.nan_to_num(squares / (1 + ratio[..., None] * nodes)) + 1e-300
    return nodes, df * shares / shares.sum(axis=-1, keepdims=True), squares


def _compressed(factor: Factor, effects: Array) -> tuple[Array, Array]:
    """Project C on a rational Krylov space, which matches Q at each λ that it solves for.

    Each step solves where the error is largest, which the shape of the residual reveals.
    It ends when that changes nothing, twice in a row.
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
        log_errors = 2 * (log_zeros - np.log(inflation).sum(axis=1)) - np.log(
            np.abs(ratios) * values
        )
        at = int(np.argmax(log_errors))
        before, log_zeros = values[at], log_zeros + np.log(np.abs(ratios - ratios[at]))
        new = factor.solve(basis[-1], 1 / ratios[at])
        whole = np.linalg.norm(new)
        for _ in range(2):
            new = factor.centred(new - (basis @ new) @ basis)
        if np.linalg.norm(new) < 1e-9 * whole and ratios[at] * nodes[-1] > 0.05:
            return nodes, squares  # the space holds every direction in which the effects lie
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    raise ValueError(
        'the sums of squares of this table did not converge. The forms "ICC1" and "ICC1k" do '
        "without them"
    )
