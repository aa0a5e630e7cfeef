"""Sparse products without SciPy's dispatch, which on small meshes takes as long as they do."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array

try:
    from scipy.sparse._sparsetools import csc_matvec, csr_matvec

    _KERNELS = {sparse.csr_array: csr_matvec, sparse.csc_array: csc_matvec}
except ImportError:  # They are private, so a later SciPy may move them.
    _KERNELS = {}


def product(matrix: sparse.sparray, x: Array, out: Array | None = None) -> Array:
    """`matrix @ x` for a real vector, added to `out` if that is given."""
    rows, columns = matrix.shape
    if out is None:
        out = np.zeros(rows)
    kernel = _KERNELS.get(type(matrix))
    # The kernels do not check sizes; SciPy's own product reports a mismatch.
    if kernel is None or len(x) != columns or len(out) != rows:
        out += matrix @ x
    else:
        kernel(rows, columns, matrix.indptr, matrix.indices, matrix.data, x, out)
    return out


def adder(matrix: sparse.sparray) -> Callable[[Array, Array], object]:
    """`product` as a function of x and `out`, with no Python in it and no check of their sizes."""
    if (kernel := _KERNELS.get(type(matrix))) is None:
        return partial(product, matrix)
    return partial(kernel, *matrix.shape, matrix.indptr, matrix.indices, matrix.data)
