"""Linear algebra on batches that share one sparse pattern.

A signal feels only its neighbours, so in a large group nearly every matrix is nearly empty.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dposv
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Up to this size, a dense product is quicker.
_DENSE_ENTRIES = 6000


def matrix_of(
    values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]
) -> csr_array:
    """Values at one place add up, and zeros are left out."""
    places = (np.asarray(one, dtype=np.intp) for one in (rows, columns))
    data, i, j = (one.ravel() for one in np.broadcast_arrays(np.asarray(values, float), *places))
    return csr_array((data[data != 0], (i[data != 0], j[data != 0])), shape=shape)


class Linear:
    """Applies a sparse matrix to [..., column, point]."""

    def __init__(self, matrix: csr_array) -> None:
        self._is_dense = matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES
        self._matrix = matrix.toarray() if self._is_dense else csr_array(matrix)

    @classmethod
    def summing(cls, owners: Indices, count: int) -> "Linear":
        """Adds up the values of each owner."""
        return cls(matrix_of(1, owners, range(len(owners)), (count, len(owners))))

    def __call__(self, values: Floats) -> Floats:
        if self._is_dense or values.ndim == 2:
            return np.asarray(self._matrix @ values)
        first = values.swapaxes(0, -2)
        result: Floats = self._matrix @ first.reshape(len(first), -1)
        return result.reshape(-1, *first.shape[1:]).swapaxes(0, -2)


class SparseSystem:
    """Solves positive definite systems whose entries are at the same places in each.

    They are put together sparsely, and factored densely. Shared causes and rings fill a factor
    in, so that banded and sparse solvers are slower at these sizes.
    """

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        """Entries at one place add up. Those above the diagonal, or past `size`, are not used."""
        used = np.flatnonzero((columns <= rows) & (rows < size))
        self._places, place = np.unique(columns[used] * size + rows[used], return_inverse=True)
        self._gather = matrix_of(1, place, used, (len(self._places), len(rows)))

    def solve(self, values: Floats, sides: Floats) -> Floats:
        """From the values [entry, system] and the right-hand sides [unknown, system]."""
        solutions, size = np.zeros_like(sides), len(sides)
        for k, sums in enumerate((self._gather @ values).T):
            matrix = np.zeros(size * size)
            matrix[self._places] = sums
            _, solution, failure = dposv(matrix.reshape(size, size).T, sides[:, k], 1, 1)
            # If rounding has made this one singular, it takes no step, and the others go on.
            solutions[:, k] = 0 if failure else solution
        return solutions


class Rows:
    """The rows of a weighted least-squares problem, whose values change but whose pattern stays."""

    def __init__(
        self, blocks: Sequence[csr_array | tuple[csr_array, csr_array]], beside: Floats
    ) -> None:
        """A block of rows is constant, or two matrices with a diagonal one to come between.

        `beside` adds constant columns, from the first row on.
        """
        # Each part is a factor times a source, at a row and a column. Source 0 is 1.
        parts, height, sources, width = [], 0, 1, 0
        for block in blocks:
            if isinstance(block, tuple):
                left, right = block[0].tocoo(), block[1]
                a, b = _pairs(left.col, right.indptr)
                at = (height + left.row[a], right.indices[b])
                parts.append((left.data[a] * right.data[b], sources + left.col[a], *at))
                height, sources = height + left.shape[0], sources + left.shape[1]
            else:
                fixed, width = block.tocoo(), block.shape[1]
                parts.append((fixed.data, 0 * fixed.row, height + fixed.row, fixed.col))
                height += fixed.shape[0]
        i, j = np.nonzero(beside)
        parts.append((beside[i, j], 0 * i, i, width + j))
        width += beside.shape[1]
        factors, source, i, j = map(np.concatenate, zip(*parts, strict=True))
        places, entry = np.unique(i * width + j, return_inverse=True)
        self._values = Linear(matrix_of(factors, entry, source, (len(places), sources)))
        self._rows, self._columns = np.divmod(places, width)
        self._by_row = Linear.summing(self._rows, height)
        self._by_column = Linear.summing(self._columns, width)
        a, b = _pairs(self._rows, np.searchsorted(self._rows, np.arange(height + 1)))
        self._pairs = a[b <= a], b[b <= a]
        self._system = SparseSystem(width, *(self._columns[ones] for ones in self._pairs))

    def solve(
        self, diagonals: Sequence[Floats], weights: Floats, pulls: Floats, direct: Floats
    ) -> tuple[Floats, Floats]:
        """x and A x, where A' weights A x = A' pulls + direct. The last axis is the batch."""
        values = self._values(np.vstack([np.ones(weights.shape[1]), *diagonals]))
        sides = self._by_column(values * pulls[self._rows]) + direct
        products = (values * weights[self._rows])[self._pairs[0]] * values[self._pairs[1]]
        step = self._system.solve(products, sides)
        return step, self._by_row(values * step[self._columns])


def _pairs(rows: Indices, starts: Indices) -> tuple[Indices, Indices]:
    """Each item, beside each entry of the row that it names. `starts` has each row's first."""
    counts = np.diff(starts)[rows]
    items = np.repeat(np.arange(len(rows)), counts)
    return items, np.arange(len(items)) + (starts[rows] - np.cumsum(counts) + counts)[items]
