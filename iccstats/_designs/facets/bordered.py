"""The restricted likelihood of any table of facets, without forming its covariance matrix V.

One factor divides the rows into blocks. The terms that involve it make a block diagonal matrix D,
and the effects of the other terms, with the covariates, form a dense border B. Woodbury's identity
then gives V⁻¹ from small matrices for each block and one matrix of the size of the border. Time and
memory therefore grow in proportion to the number of blocks.

Within this module, variances are ratios to the residual variance. The letters are these, beside
those of docs/methods.md (12.1 and 12.2):

    Z₁, Γ   the indicators and the variances of the local effects, which each lie in one block
    B, G    the columns of the border and their variances; a covariate's variance is infinite
    D       I + Z₁ΓZ₁′, so that V = D + BGB′ and P = D⁻¹ − D⁻¹BΩB′D⁻¹
    C, E    Z₁′Z₁ and Z₁′B
    T, F    (I + CΓ)⁻¹ and Z₁′D⁻¹B = TE
    H, h    B′D⁻¹B and B′D⁻¹y
    Ω       (H + G⁻¹)⁻¹
    Q       F′F, over the rows of F that belong to one local term
    A       Z′PZ, where Z indicates the effects of all the terms

As Kₜ = ZₜZₜ′, the information tr(PKₛPKₜ) is the sum of squares of the part (s, t) of A, and
uₜ = y′PKₜPy is the sum of squares of Zₜ′Py.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from iccstats._designs.facets.balanced import Scoring
from iccstats._designs.facets.shares import rough_traces, squared_sums, with_residual_trace
from iccstats._designs.facets.terms import Partitions, Term
from iccstats._progress import pulse
from iccstats._typing import Array, Real

MOST_EFFECTS = 3000  # in the border, and in any one block
_CELLS_AT_ONCE = 400_000
_MOST_WORK_FOR_TRACES = 1e8  # the sum over the subjects of the cubes of their numbers of effects


class TooLargeError(ValueError):
    """The table's border, or one of its blocks, has too many effects."""


class _Chunk(NamedTuple):
    """Blocks that are worked on together. Each has `width` slots for its effects, some unused."""

    rows: Array
    local: Any  # Z₁′, sparse: the slots of all the blocks by the chunk's rows
    slots: list[slice]  # each local term's slots within a block
    counts: Array  # C = Z₁′Z₁ for each block
    columns: Array  # the columns of the border that these blocks touch
    crossed: Any  # E = Z₁′B on those columns, sparse


class _Absorbed(NamedTuple):
    """The solution of the mixed model equations, for each sample."""

    H: Array  # B′D⁻¹B
    h: Array  # B′D⁻¹y
    G: Array  # the variance of each column of the border, which is infinite for a covariate
    omega: Array  # (H + G⁻¹)⁻¹
    effects: Array  # those of the border, Ωh
    total: Array  # y′Py
    log_det: Array  # log|V| + log|X′V⁻¹X|


class _Sums(NamedTuple):
    """The sums of (12.2) for each sample, which are built up in place."""

    information: Array  # tr(PKₛPKₜ), with a last row and column for the residual
    traces: Array  # tr(PKₜ), without the residual
    u: Array  # y′PKₜPy, without the residual


def _effects_per_block(partitions: Partitions, factor: int, term: Term) -> tuple[Array, Array]:
    """The block that each of the term's cells lies in, and the number of cells in each block."""
    block = np.empty(partitions.count(term), dtype=np.intp)
    block[partitions.cells(term)] = partitions.codes[factor]
    return block, np.bincount(block)


def _choose_blocks(partitions: Partitions, terms: tuple[Term, ...]) -> int:
    """The factor whose blocks make the least work. That is usually the one with the most levels."""
    costs = []
    sizes = []
    for factor in range(len(partitions.codes)):
        own = [_effects_per_block(partitions, factor, t)[1] for t in terms if factor in t]
        widths = np.sum(own, axis=0, dtype=float) if own else np.zeros(1)
        border = sum(partitions.count(term) for term in terms if factor not in term)
        sizes.append(max(border, int(widths.max())))
        # The work is to solve each block, to solve the border, and to form F′F.
        work = np.sum(widths**3) + border**3 + widths.sum() * min(border, 300) ** 2
        costs.append(work if own and sizes[-1] <= MOST_EFFECTS else np.inf)
    if min(costs) == np.inf:
        raise TooLargeError(
            f"This table is not balanced, so its fit must solve for {min(sizes):,} effects at "
            f"once, and the limit is {MOST_EFFECTS:,}."
        )
    return int(np.argmin(costs))


def _indicators(columns: list[Array], n_columns: int, n_rows: int) -> Any:
    """A sparse matrix in which each row has a one in each of the given columns."""
    places = np.column_stack(columns).ravel() if columns else np.zeros(0, dtype=np.intp)
    starts = np.arange(n_rows + 1) * len(columns)
    return sparse.csr_array((np.ones(len(places)), places, starts), (n_rows, n_columns))


class Bordered:
    """The likelihood of each row of `values`. `basis` has orthonormal columns for the mean."""

    floor = 1e-11  # the least share of the total variance that the error may have

    def __init__(
        self, partitions: Partitions, terms: tuple[Term, ...], basis: Array, values: Array
    ) -> None:
        nobs, n_coefficients = basis.shape
        self.n_terms = len(terms)
        self.n_samples = len(values)
        self.df = nobs - n_coefficients
        self.rounding = float(np.finfo(float).eps * nobs)

        # The effects of a local term each lie within one block. Those of a shared term do not.
        factor = _choose_blocks(partitions, terms)
        self._local = [at for at, term in enumerate(terms) if factor in term]
        self._shared = [at for at, term in enumerate(terms) if factor not in term]

        # The border has a span of columns for each shared term, and then the fixed effects.
        ends = np.cumsum([0, *(partitions.count(terms[at]) for at in self._shared)])
        self._spans = [slice(*pair) for pair in itertools.pairwise(ends)]
        self._fixed = slice(ends[-1], ends[-1] + n_coefficients)
        effects = [partitions.cells(terms[at]) + ends[i] for i, at in enumerate(self._shared)]
        border = sparse.hstack([_indicators(effects, ends[-1], nobs), basis], format="csr")
        self._chunks = _divide(partitions, factor, [terms[at] for at in self._local], border)
        self._blocks_are_subjects = factor == 0
        self._border = border
        self._values = values

        # B′B, B′y, y′y and Z₁′y do not depend on the variances, so they are formed once.
        self._border_products = (border.T @ border).toarray()
        self._border_y = (border.T @ values.T).T
        self._sum_of_squares = np.vecdot(values, values)
        self._local_y = [
            (chunk.local @ values[:, chunk.rows].T).T.reshape(-1, *chunk.counts.shape[:2], 1)
            for chunk in self._chunks
        ]

        # The memory for a sample is mostly that of its largest F or T, and of its matrices Q.
        chunk_cells = max(
            chunk.crossed.shape[0] * max(chunk.crossed.shape[1], chunk.counts.shape[1])
            for chunk in self._chunks
        )
        border_cells = len(self._local) * border.shape[1] ** 2
        self._samples_at_once = max(_CELLS_AT_ONCE // (chunk_cells + border_cells), 1)

    def unidentified(self) -> int | None:
        """The position of the first term whose variance the data cannot tell from earlier ones."""
        scoring = self._solve(np.zeros(1, int), np.ones((1, self.n_terms + 1)))[0]
        root = scoring.root[0]
        lacking = ~(np.diag(root) > 1e-6)  # the square of this is about its degrees of freedom
        return int(np.argmax(lacking)) if lacking.any() else None

    def start(self) -> Array:
        """Equal shares of the residual mean square of the ordinary regression."""
        shares = np.full(self.n_terms + 1, 1 / (self.n_terms + 1))
        return np.outer(self._sum_of_squares / self.df, shares)

    def evaluate(self, samples: Array, variances: Array) -> Scoring:
        size = self._samples_at_once
        parts = [
            self._solve(samples[at : at + size], variances[at : at + size])[0]
            for at in range(0, len(samples), size)
        ]
        return Scoring(*map(np.concatenate, zip(*parts, strict=True)))

    def deviance(self, variances: Array) -> float:
        """The deviance of a single sample, without the cost of its derivatives."""
        error = variances[-1]
        found = self._absorb(np.zeros(1, int), variances[None, :-1] / error)
        return float(
            self.df * np.log(2 * np.pi * error) + found.log_det[0] + found.total[0] / error
        )

    def _absorb(self, samples: Array, ratios: Array) -> _Absorbed:
        """Solve the mixed model equations, first for the blocks and then for the border."""
        H, h, total, log_det = self._absorb_blocks(samples, ratios)
        n_columns = H.shape[-1]

        # With L = √G, Ω = L(LHL + I)⁻¹L, which also holds where a variance is 0. A covariate has
        # G⁻¹ = 0, so its column is not scaled and gets no 1 on the diagonal.
        is_random = np.arange(n_columns) < self._fixed.start
        scale = np.ones((len(samples), n_columns))
        for at, span in zip(self._shared, self._spans, strict=True):
            scale[:, span] = np.sqrt(ratios[:, at, None])
        scaled = H * scale[..., None] * scale[:, None] + np.diag(is_random)

        # The effects are solved for, as multiplying by the inverse would cost the deviance digits.
        right = np.concatenate(
            [scale[..., None] * np.eye(n_columns), (scale * h)[..., None]], axis=-1
        )
        solved = scale[..., None] * np.linalg.solve(scaled, right)
        omega = solved[..., :-1]
        effects = solved[..., -1]

        # y′Py = y′D⁻¹y − h′Ωh, and |V|·|X′V⁻¹X| is |D| times the determinant of `scaled`.
        total = total - np.vecdot(effects, h)
        log_det = log_det + np.linalg.slogdet(scaled)[1]
        G = np.where(is_random, scale**2, np.inf)
        return _Absorbed(H, h, G, omega, effects, total, log_det)

    def _absorb_blocks(self, samples: Array, ratios: Array) -> tuple[Array, Array, Array, Array]:
        """H, h, y′D⁻¹y and log|D|.

        By Woodbury's identity D⁻¹ = I − Z₁SZ₁′, with S = Γ(I + CΓ)⁻¹. So each of the first three
        is the plain cross-product, less a part for each block. With z = Z₁′y, those parts are
        E′SE, E′Sz and z′Sz.
        """
        n = len(samples)
        H = np.tile(self._border_products, (n, 1, 1))
        h = self._border_y[samples]
        total = self._sum_of_squares[samples]
        log_det = np.zeros(n)
        for chunk, z in zip(self._chunks, self._local_y, strict=True):
            E = chunk.crossed.toarray()
            inflated, gamma = _inflated(chunk, ratios[:, self._local])
            E_by_block = np.broadcast_to(
                E.reshape(*chunk.counts.shape[:2], -1), (*inflated.shape[:-1], E.shape[1])
            )
            # One solution serves for both, with z as a last column beside those of E.
            solved = gamma[:, None, :, None] * _solve_blocks(
                inflated, np.concatenate([E_by_block, z[samples]], -1)
            )
            SE = solved[..., :-1].reshape(n, *E.shape)
            Sz = solved[..., -1].reshape(n, -1)
            H[:, chunk.columns[:, None], chunk.columns] -= E.T @ SE
            h[:, chunk.columns] -= Sz @ E
            total = total - np.vecdot(Sz, z[samples].reshape(n, -1))
            log_det = log_det + np.linalg.slogdet(inflated)[1].sum(axis=1)  # |D| = |I + CΓ|
            pulse()
        return H, h, total, log_det

    def _solve(self, samples: Array, variances: Array) -> tuple[Scoring, tuple[Array, ...]]:
        """The figures for scoring, and the matrices that the coefficients are made from."""
        n = len(samples)
        error = variances[:, -1]
        ratios = variances[:, :-1] / error[:, None]
        absorbed = self._absorb(samples, ratios)
        sums = _Sums(
            information=np.zeros((n, self.n_terms + 1, self.n_terms + 1)),
            traces=np.zeros((n, self.n_terms)),
            u=np.zeros((n, self.n_terms)),
        )
        Q = self._add_blocks(sums, samples, ratios, absorbed)
        self._add_border(sums, Q, absorbed)

        # The residual's K is I = V − ΣγₜKₜ, where γ are the ratios. As PVP = P and tr(PV) = df,
        #   tr(PKₛP) = tr(PKₛ) − Σγₜ·tr(PKₛPKₜ),
        #   tr(PP) = tr(P) − Σγₜ·tr(PKₜP), with tr(P) = df − Σγₜ·tr(PKₜ), and
        #   y′PPy = y′Py − Σγₜuₜ.
        information, traces, u = sums
        with_error = traces - np.vecdot(information[:, :-1, :-1], ratios[:, None])
        information[:, -1, :-1] = with_error
        information[:, :-1, -1] = with_error
        information[:, -1, -1] = self.df - np.vecdot(ratios, traces + with_error)
        u = np.column_stack([u, absorbed.total - np.vecdot(ratios, u)])

        scoring = scoring_from_ratios(
            information, u, error, self.df, absorbed.log_det, absorbed.total
        )
        return scoring, (absorbed.effects, absorbed.omega, absorbed.H, Q)

    def _add_blocks(self, sums: _Sums, samples: Array, ratios: Array, absorbed: _Absorbed) -> Array:
        """Add each block's own part to the sums of the local terms. Return each Q = F′F.

        Among the local effects, A is the block diagonal TC less FΩF′. The square of an entry is
        therefore TC·(TC − 2·FΩF′), which is 0 outside the blocks, plus the square of FΩF′. That
        last part spans all the blocks, and is left to `_add_border`.
        """
        n = len(samples)
        Q = np.zeros((n, len(self._local), *absorbed.omega.shape[1:]))
        for chunk, z in zip(self._chunks, self._local_y, strict=True):
            # These arrays have the axes (sample, block, slot, slot or column of the border).
            n_blocks, width = chunk.counts.shape[:2]
            T = _solve_blocks(_inflated(chunk, ratios[:, self._local])[0], np.eye(width))
            TC = T @ chunk.counts
            F = T @ chunk.crossed.toarray().reshape(n_blocks, width, -1)
            F_stacked = F.reshape(n, -1, F.shape[-1])
            touched = (chunk.columns[:, None], chunk.columns)
            F_omega_F = (F_stacked @ absorbed.omega[:, *touched]).reshape(F.shape) @ F.mT
            squares = np.sum(TC * (TC - 2 * F_omega_F), axis=1)

            # Z₁′Py = TZ₁′y − FΩh, and Ωh holds the effects of the border.
            of_border = F_stacked @ absorbed.effects[:, chunk.columns, None]
            ZPy = (T @ z[samples])[..., 0] - of_border.reshape(F.shape[:-1])

            for position, (at, own) in enumerate(zip(self._local, chunk.slots, strict=True)):
                F_of_term = F[:, :, own].reshape(n, -1, F.shape[-1])
                Q[:, position, *touched] += F_of_term.mT @ F_of_term
                sums.traces[:, at] += np.einsum("nbii->n", TC[..., own, own])
                sums.u[:, at] += np.sum(ZPy[..., own] ** 2, axis=(1, 2))
                for other, across in zip(self._local, chunk.slots, strict=True):
                    sums.information[:, at, other] += squares[:, own, across].sum(axis=(1, 2))
            pulse()
        return Q

    def _add_border(self, sums: _Sums, Q: Array, absorbed: _Absorbed) -> None:
        """Complete the sums of the local terms, and fill in those of the shared terms."""
        information, traces, u = sums

        # Part (s, t) of FΩF′ has the sum of squares tr(ΩQₛΩQₜ). Its trace, if s = t, is tr(ΩQₛ).
        omega_Q = absorbed.omega[:, None] @ Q
        traces[:, self._local] -= np.trace(omega_Q, axis1=-2, axis2=-1)
        rows, columns = np.ix_(self._local, self._local)
        information[:, rows, columns] += np.einsum("nsij,ntji->nst", omega_Q, omega_Q)

        # Between the local effects and the border, A is F(I − ΩH). The sums of squares of its
        # columns, over the rows of one local term, are the diagonal of (I − ΩH)′Q(I − ΩH).
        rest, BPB, BPy = _border_parts(absorbed)
        column_squares = np.einsum("nsij,nij->nsj", Q @ rest[:, None], rest)
        for at, span in zip(self._shared, self._spans, strict=True):
            traces[:, at] = np.einsum("nii->n", BPB[:, span, span])
            u[:, at] = np.vecdot(BPy[:, span], BPy[:, span])
            with_local = column_squares[..., span].sum(-1)
            information[:, self._local, at] = with_local
            information[:, at, self._local] = with_local
            for other, across in zip(self._shared, self._spans, strict=True):
                information[:, at, other] = np.sum(BPB[:, span, across] ** 2, axis=(1, 2))

    def subject_parts(
        self, partitions: Partitions, terms: tuple[Term, ...], variances: Array
    ) -> Array:
        """The parts that `shares` defines, for each sample at its own variances."""
        own = [at for at, term in enumerate(terms) if 0 in term]
        own_terms = [terms[at] for at in own]
        ratios = variances[:, :-1] / variances[:, -1:]
        chunks = self._chunks
        if not self._blocks_are_subjects:
            widths = sum(_effects_per_block(partitions, 0, term)[1] for term in own_terms)
            is_small = np.sum(np.float64(widths) ** 3) <= _MOST_WORK_FOR_TRACES
            chunks = _divide(partitions, 0, own_terms, self._border[:, -1:]) if is_small else []
        found = []
        for start in range(0, self.n_samples, self._samples_at_once):
            samples = np.arange(self.n_samples)[start : start + self._samples_at_once]
            own_ratios = ratios[samples][:, own]
            if chunks:
                traces = _block_traces(chunks, partitions.codes[0], own_ratios)
            else:
                traces = rough_traces(partitions, own_terms, own_ratios)
            traces = with_residual_trace(traces, own_ratios, np.bincount(partitions.codes[0]))
            # The ratios leave out a factor of the error variance from both V and P.
            error = variances[samples, -1, None, None]
            squares = squared_sums(partitions, own_terms, self._residuals(samples, ratios[samples]))
            found.append((squares / error - traces) / error)
        return np.concatenate(found)

    def _residuals(self, samples: Array, ratios: Array) -> Array:
        """Py, which is D⁻¹ times what the effects of the border leave of y."""
        effects = self._absorb(samples, ratios).effects
        rest = self._values[samples] - (self._border @ effects.T).T
        for chunk in self._chunks:
            inflated, gamma = _inflated(chunk, ratios[:, self._local])
            z = (chunk.local @ rest[:, chunk.rows].T).T.reshape(*inflated.shape[:-1], 1)
            local_effects = gamma[:, None] * _solve_blocks(inflated, z)[..., 0]
            rest[:, chunk.rows] -= local_effects.reshape(len(samples), -1) @ chunk.local
        return np.asarray(rest)

    def regression(self, variances: Array, to_user: Array) -> tuple[Array, Array]:
        """For one sample, the user's coefficients, and their variances' slope in each term."""
        matrices = self._solve(np.zeros(1, int), variances[None])[1]
        effects, omega, H, Q = (each[0] for each in matrices)

        # A coefficient is c′h = a′y, where c is a row of `contrasts` and a = D⁻¹Bc. Its variance
        # a′Va has the slope ‖Zₜ′a‖² in the variance of term t. For the local terms Z′a is Fc,
        # and for the shared terms it is Hc.
        contrasts = to_user @ omega[self._fixed]
        slopes = np.zeros((len(to_user), len(variances)))
        slopes[:, self._local] = np.vecdot(contrasts @ Q, contrasts).T
        for at, span in zip(self._shared, self._spans, strict=True):
            slopes[:, at] = np.sum((contrasts @ H[:, span]) ** 2, axis=1)

        # The slopes times the variances add up to the whole variance, which gives the last slope.
        whole = np.vecdot(contrasts[:, self._fixed], to_user)
        slopes[:, -1] = whole - slopes[:, :-1] @ variances[:-1] / variances[-1]
        return to_user @ effects[self._fixed], slopes


def scoring_from_ratios(
    information: Array, u: Array, error: Array, df: Real, log_det: Array, total: Array
) -> Scoring:
    """The figures for scoring, from sums that were taken with V divided by the `error` variance.

    `log_det` is log|V| + log|X′V⁻¹X|, and `total` is y′Py. The true I and u are those given over
    error², so R and M are each divided by the error once. A singular I gives a deviance of NaN.
    """
    root = _cholesky(information)
    squares = np.linalg.solve(root.mT, u[..., None])[..., 0] / error[:, None]
    total = np.where(np.isfinite(squares).all(axis=-1), total, np.nan)
    deviance = df * np.log(2 * np.pi * error) + log_det + total / error
    return Scoring(root / error[:, None, None], squares, deviance)


def _inflated(chunk: _Chunk, ratios: Array) -> tuple[Array, Array]:
    """I + CΓ for each block, and the variances Γ of its slots, from those of the local terms."""
    gamma = ratios.repeat([each.stop - each.start for each in chunk.slots], axis=1)
    return chunk.counts * gamma[:, None, None] + np.eye(gamma.shape[1]), gamma


def _block_traces(chunks: list[_Chunk], blocks: Array, ratios: Array) -> Array:
    """tr(D⁻¹Kₜ) for each sample, local term and block. `blocks` holds the block of each row."""
    traces = np.empty((*ratios.shape, blocks.max() + 1))
    for chunk in chunks:
        own = blocks[chunk.rows]
        own = own[np.diff(own, prepend=-1) != 0]  # a block's rows follow each other
        TC = _solve_blocks(_inflated(chunk, ratios)[0], chunk.counts)
        for at, slots in enumerate(chunk.slots):
            traces[:, at, own] = np.einsum("nbii->nb", TC[..., slots, slots])
    return traces


def _solve_blocks(matrices: Array, right: Array) -> Array:
    """Solve many small systems. Blocks with one effect are common, and need only a division."""
    return np.asarray(
        right / matrices if matrices.shape[-1] == 1 else np.linalg.solve(matrices, right)
    )


def _border_parts(absorbed: _Absorbed) -> tuple[Array, Array, Array]:
    """I − ΩH, B′PB = H − HΩH and B′Py = h − HΩh.

    For an effect with a large variance these are small differences of large numbers. The identity
    I − ΩH = ΩG⁻¹ gives them without that loss.
    """
    H, h, G, omega, effects, _, _ = absorbed
    is_large = G * np.diagonal(H, axis1=1, axis2=2) > 1
    in_large_row = is_large[..., None]
    in_large_column = is_large[:, None]

    omega_H = omega @ H
    rest = np.where(in_large_column, omega / G[:, None], np.eye(H.shape[-1]) - omega_H)
    omega_H = np.where(in_large_column, np.eye(H.shape[-1]) - rest, omega_H)

    # By the same identity, B′PB = G⁻¹ΩH and B′Py = G⁻¹Ωh. These forms serve for the rows with a
    # large variance and, as B′PB is symmetric, for the columns too.
    stable = omega_H / G[..., None]
    BPB = np.where(in_large_row, stable, np.where(in_large_column, stable.mT, H @ rest))
    BPy = np.where(is_large, effects / G, h - np.vecdot(H, effects[:, None]))
    return rest, BPB, BPy


def _cholesky(information: Array) -> Array:
    """The upper triangular R with R′R = I, for each sample; NaN from a singular term on."""
    root = np.zeros(information.shape)
    for at in range(information.shape[-1]):
        # This row of I, less what the earlier terms explain. Its first entry is the square of R's.
        row = information[:, at, at:] - np.einsum("ni,nij->nj", root[:, :at, at], root[:, :at, at:])
        is_regular = row[:, :1] > 1e-9 * information[:, at, at, None]
        root[:, at, at:] = row / np.sqrt(np.where(is_regular, row[:, :1], np.nan))
    return root


def _divide(partitions: Partitions, factor: int, terms: list[Term], border: Any) -> list[_Chunk]:
    """Sort the blocks by their number of effects, and cut them into chunks of bounded size."""
    widths, places = _places_in_blocks(partitions, factor, terms)
    sizes = np.sum(widths, axis=0)
    blocks = np.argsort(sizes, kind="stable")
    position = np.argsort(blocks)[partitions.codes[factor]]  # that of each row's block in `blocks`
    rows = np.argsort(position, kind="stable")
    row_ends = np.cumsum([0, *np.bincount(position)])

    # Where each block touches little of a large border, small chunks keep their matrices small.
    n_columns = border.shape[1]
    n_touched = min(border.nnz / len(blocks), n_columns)
    is_sparse = n_columns > max(300, 8 * n_touched)
    most_blocks = max(int(200 / n_touched), 8) if is_sparse else len(blocks)
    most_columns = min(n_columns, most_blocks * n_touched)

    chunks = []
    start = 0
    while start < len(blocks):
        # A chunk's blocks are padded to one width. So it ends before its matrices grow too large,
        # and before a block that is much wider than its first.
        size = sizes[blocks[start : start + most_blocks]]
        cells = np.arange(1, len(size) + 1) * size * np.maximum(size, most_columns)
        fits = (cells <= _CELLS_AT_ONCE) & (size <= 1.5 * size[0] + 4)
        stop = start + max(int(fits.sum()), 1)

        # Each term has a run of slots between two edges, enough for its widest block.
        edges = np.cumsum([0, *(each[blocks[start:stop]].max() for each in widths)])
        own_rows = rows[row_ends[start] : row_ends[stop]]
        first_slot = (position[own_rows] - start) * edges[-1]
        slots = [
            first_slot + edge + place[own_rows] for edge, place in zip(edges, places, strict=False)
        ]
        chunks.append(_chunk(own_rows, slots, edges, stop - start, border))
        start = stop
    return chunks


def _places_in_blocks(
    partitions: Partitions, factor: int, terms: list[Term]
) -> tuple[list[Array], list[Array]]:
    """For each term, its number of cells in each block, and each row's cell within its block."""
    widths = []
    places = []
    for term in terms:
        block, width = _effects_per_block(partitions, factor, term)
        # With the cells sorted by block, a cell's rank is its distance from its block's first.
        order = np.argsort(block, kind="stable")
        firsts = np.cumsum(width) - width
        rank = np.empty(len(block), dtype=np.intp)
        rank[order] = np.arange(len(block)) - firsts[block[order]]
        widths.append(width)
        places.append(rank[partitions.cells(term)])
    return widths, places


def _chunk(rows: Array, slots: list[Array], edges: Array, n_blocks: int, border: Any) -> _Chunk:
    """The chunk of these rows. `slots` holds, for each local term, the slot of each row."""
    width = edges[-1]
    local = _indicators(slots, n_blocks * width, len(rows)).T.tocsr()
    # Z₁′Z₁ is block diagonal, so a column's number within its block is enough to place an entry.
    products = (local @ local.T).tocoo()
    counts = np.zeros((n_blocks * width, width))
    counts[products.row, products.col % width] = products.data
    crossed = local @ border[rows]
    columns = np.unique(crossed.indices)
    return _Chunk(
        rows=rows,
        local=local,
        slots=[slice(*pair) for pair in itertools.pairwise(edges)],
        counts=counts.reshape(n_blocks, width, width),
        columns=columns,
        crossed=crossed[:, columns],
    )
