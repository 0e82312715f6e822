"""Joining two tables of paths into the table of the paths through both.

A table has a row for each group of paths through a stretch of time. Given its group, a path's step
s and its mean position e over the exposure are taken to be Gaussian. The columns are the chance of
the group; the means of s and e along x; then the variance of s, the covariance and the variance of
e along x; and the same three along any other axis.
"""

from __future__ import annotations

from sidi.algebra.arrays import Array
from sidi.inference.likelihoods.camera.compiled import compiled


@compiled
def join(first: Array, second: Array, pairs: Array, share: float, out: Array) -> None:
    """Paths through two stretches in turn, of which the first has that share of the exposure.

    Each row of `pairs` names a row of each table, and the row of `out` whose moments it joins.
    """
    rest = 1 - share
    for k in range(len(pairs)):
        a, b, row = first[pairs[k, 0]], second[pairs[k, 1]], out[pairs[k, 2]]
        p = a[0] * b[0] + 1e-200
        s, e = a[1] + b[1], share * a[2] + rest * (a[1] + b[2])
        row[0] += p
        row[1] += p * s
        row[2] += p * e
        for c in range(3, 9, 3):
            row[c] += p * (a[c] + b[c])
            row[c + 1] += p * (share * a[c + 1] + rest * (a[c] + b[c + 1]))
            both = share * a[c + 2] + 2 * rest * a[c + 1]
            row[c + 2] += p * (share * both + rest * rest * (a[c] + b[c + 2]))
        row[3] += p * s * s
        row[4] += p * s * e
        row[5] += p * e * e
    for k in range(len(out)):
        row = out[k]
        for c in range(1, 9):
            row[c] /= row[0]
        row[3] -= row[1] * row[1]
        row[4] -= row[1] * row[2]
        row[5] -= row[2] * row[2]
