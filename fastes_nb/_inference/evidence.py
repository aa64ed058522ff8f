"""All levels' paths, pooled into one estimate per scenario with correlated errors.

The mean of a shared request errs by a few common factors plus noise of each scenario's own::

    mean[i] = loss[i] + loadings[i] @ factors + own[i]

Generalised least squares over all requests then needs only a system as large as the number of
factors. It lets paths priced later on one scenario correct the earlier, shared paths of its
neighbours, and it never forms a matrix of scenarios by scenarios.
"""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .._checks import Array
from .._job import History
from .._moments import Moments

MAX_FACTORS = 8
#: Share of a scenario's variance that is always its own, so no estimated factor is taken as exact.
_LEAST_OWN = 1e-3
#: A factor must explain this share of the variance still unexplained. Weaker ones are estimated
#: too poorly to correct anything by.
_LEAST_FACTOR = 0.2
#: Weight, in rare payoffs seen, of the book's usual variance in a scenario's own.
_HITS = 4
#: Rare payoffs that a request must show, per scenario, for its correlations to be used.
_HITS_FOR_FACTORS = 6
#: Share of the variance still unseen that the scenarios of a request have in common.
_UNSEEN_IN_COMMON = 0.5

_FACTORS: WeakKeyDictionary[Moments, tuple[Array, Array]] = WeakKeyDictionary()
_JUMPS: WeakKeyDictionary[Moments, float] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Evidence:
    """Estimates ``mean`` whose errors have covariance ``diag(own) + loadings @ loadings.T``."""

    mean: Array
    own: Array
    loadings: Array
    #: Variance of a single path, allowing for rare payoffs not yet seen.
    path_variance: Array
    #: How far later paths have moved the loadings from those of the first level, along each
    #: request's leading factor.
    moved: Array
    #: Whether the book's noise comes from rare, large payoffs; and if so, how many each scenario
    #: has shown.
    rare: bool
    hits: Array
    #: The mean of each scenario's paths, with no weighting.
    plain: Array
    #: The first scenario that is a copy of each one; usually itself.
    twin: Array


def factor_model(moments: Moments) -> tuple[Array, Array]:
    """Split one path's covariance into loadings (q, k) and each scenario's own variance."""
    if moments not in _FACTORS:
        loadings, own = _correlation_factors(moments)
        variance = moments.variance
        _FACTORS[moments] = loadings * np.sqrt(variance)[:, None], own * variance
    return _FACTORS[moments]


def _correlation_factors(moments: Moments) -> tuple[Array, Array]:
    batches, q = moments.batch_means.shape
    if batches < 8:
        # Correlations are unknown: assume the worst for both sums and differences.
        return np.ones((q, 1)), np.ones(q)
    if np.median(moments.squares) < _HITS_FOR_FACTORS * _squared_jump(moments):
        # From a few rare payoffs, whichever scenarios happened to pay look like a factor.
        return np.zeros((q, 0)), np.ones(q)
    rows = moments.residuals()
    norms = np.sqrt(np.einsum("ij,ij->j", rows, rows))
    rows /= np.where(norms > 0, norms, np.inf)
    noisy = int(np.count_nonzero(norms))
    values, vectors = _leading_components(rows)
    k, rest = 0, 1.0
    while k < min(len(values), noisy - 1, MAX_FACTORS, batches // 4):
        # Pure noise gives eigenvalues up to the Marchenko-Pastur edge; a factor must clear it.
        edge = (1 + np.sqrt((noisy - k) / (batches - 1 - k))) ** 2
        if values[k] <= max(1.1 * edge, _LEAST_FACTOR * (noisy - k)) * max(rest, _LEAST_OWN / 10):
            break
        k += 1
        rest = max(noisy - values[:k].sum(), 0) / (noisy - k)
    loadings = vectors[:, :k] * np.sqrt(np.maximum(values[:k] - rest, 0))
    own = (1 - (loadings**2).sum(axis=1)) * (batches - 1) / (batches - 1 - k)
    return loadings, np.maximum(own, _LEAST_OWN)


def _leading_components(rows: Array) -> tuple[Array, Array]:
    """The largest eigenvalues of ``rows.T @ rows`` and their vectors, by subspace iteration."""
    width = MAX_FACTORS + 2
    if rows.shape[1] <= 2 * width:
        values, vectors = np.linalg.eigh(rows.T @ rows)
        return values[::-1], vectors[:, ::-1]
    basis = rows[:width].T
    for _ in range(2):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    image = rows @ basis
    values, vectors = np.linalg.eigh(image.T @ image)
    return values[::-1], basis @ vectors[:, ::-1]


def running_moments(n_scenarios: int, history: History) -> tuple[Array, Array, Array]:
    """Each scenario's number of paths, their plain mean and their scatter."""
    count, mean, scatter = np.zeros((3, n_scenarios))
    for level in history:
        for request, moments in level:
            at, n = request.scenarios, moments.count
            before, step = count[at], moments.mean - mean[at]
            share = n / (before + n)
            scatter[at] += moments.squares + before * share * step**2
            mean[at] += share * step
            count[at] += n
    return count, mean, scatter


def _squared_jump(moments: Moments) -> float:
    """The squared size of the book's rare payoffs, or zero if its noise looks Gaussian."""
    if moments not in _JUMPS:
        _JUMPS[moments] = _jump_from_kurtosis(moments)
    return _JUMPS[moments]


def _jump_from_kurtosis(first: Moments) -> float:
    """A payoff of size J that few batches contain shows as excess kurtosis of the batch means,
    and kurtosis times variance times the batch size estimates J squared.
    """
    batches = len(first.batch_sizes)
    if batches < 8:
        return 0.0
    squares = first.residuals() ** 2
    second = squares.mean(axis=0)
    noisy = second > 0
    squares = squares[:, noisy] / second[noisy]
    excess = np.einsum("ij,ij->j", squares, squares) / batches - 3
    jumpy = excess > 5 * np.sqrt(24 / batches)
    if jumpy.sum() <= 0.03 * noisy.sum():
        return 0.0
    jumps = (excess * second[noisy])[jumpy] * first.count / batches
    return float(np.median(jumps))


def weigh(n_scenarios: int, history: History) -> Evidence:
    """Pool every request of ``history``; each scenario must have been priced."""
    count, plain, scatter = running_moments(n_scenarios, history)
    answers = [answer for level in history for answer in level]
    # A scenario that has shown no rare payoff may yet have one: credit each with an unseen hit.
    broad = [moments for _, moments in answers if 2 * len(moments.mean) >= n_scenarios]
    jump = _squared_jump(max(broad, key=lambda moments: moments.count))
    unseen = jump / count
    # (n - 1) / (n - 3) is the variance of Student's t, and matters only for a handful of paths.
    variance = scatter / np.maximum(count - 3, 0.25)
    if jump:
        # A variance that rests on few hits leans on the book's, as if on a few hits more.
        usual = scatter.sum() / count.sum() + jump / count.max()
        variance = (scatter + _HITS * jump) / (count + _HITS * jump / usual)
    exact = variance == 0

    blocks = []
    precision, weighted = np.zeros((2, n_scenarios))
    for request, moments in answers:
        at, n = request.scenarios, moments.count
        own = variance[at]
        if len(at) > 1:
            loadings, own = factor_model(moments)
            # Paths that happened to look calm must not outweigh the others.
            hidden = np.maximum(variance[at] - moments.variance, unseen[at])
            own = own + hidden
            if jump:
                # A payoff that did not come up is missed by many scenarios at once.
                loadings = np.column_stack([loadings, np.sqrt(_UNSEEN_IN_COMMON * hidden)])
        weight = n / np.where(exact[at], 1.0, own)
        offset = moments.mean - plain[at]
        precision[at] += weight
        weighted[at] += weight * offset
        if len(at) > 1 and loadings.size:
            blocks.append((at, weight, offset, loadings / np.sqrt(n)))

    shift = weighted / precision
    size = sum(block[3].shape[1] for block in blocks)
    exposure, information, score = np.zeros((n_scenarios, size)), np.eye(size), np.zeros(size)
    stop, leading = 0, []
    for at, weight, offset, loadings in blocks:
        start, stop = stop, stop + loadings.shape[1]
        leading.append(start)
        scaled = loadings * weight[:, None]
        exposure[at, start:stop] = scaled / precision[at, None]
        information[start:stop, start:stop] += scaled.T @ loadings
        score[start:stop] = scaled.T @ (offset - shift[at])
    information -= exposure.T @ (exposure * precision[:, None])
    root = np.linalg.inv(np.linalg.cholesky(information))
    loadings = exposure @ root.T
    mean = plain + shift - loadings @ (root @ score)
    moved = loadings
    if blocks and blocks[0][0] is answers[0][0].scenarios:
        first = blocks[0][3]
        moved = loadings - first @ root.T[: first.shape[1]]
    if blocks:
        basis = np.linalg.qr(root[:, leading])[0]
        moved = moved @ basis @ basis.T
    own = np.where(exact, 0.0, 1 / precision)
    twin = np.arange(n_scenarios) if jump else _twins(answers[0][1])
    hits = scatter / (jump or np.inf)
    return Evidence(mean, own, loadings, variance, moved, jump > 0, hits, plain, twin)


def _twins(first: Moments) -> Array:
    """Noisy scenarios that agree to the last digit on the same paths are the same scenario."""
    _, place, group = np.unique(first.mean + 1j * first.squares, True, True)
    return np.where(first.squares > 0, place[group], np.arange(len(group)))
