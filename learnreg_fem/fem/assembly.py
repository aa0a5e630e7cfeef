"""Assembly of one form again and again, into this rank's SciPy matrix."""

import copy
import hashlib
from functools import cached_property
from weakref import WeakValueDictionary

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from learnreg_fem._compiler import compile_form
from learnreg_fem._types import Array

_index_arrays: WeakValueDictionary[bytes, Array] = WeakValueDictionary()


class Pattern:
    """A sparsity pattern, from which matrices are made at no cost."""

    def __init__(self, indices: Array, indptr: Array, shape: tuple[int, int]) -> None:
        self.size = len(indices)
        values = np.broadcast_to(0.0, self.size)
        self._matrix = sparse.csr_array((values, indices, indptr), shape=shape)
        # Products wait on memory, so matrices of one pattern share its arrays.
        self._matrix.indices, self._matrix.indptr = _shared(indices), _shared(indptr)
        self._transpose = self._matrix.T

    def entries(self) -> tuple[Array, Array]:
        """The row and the column of each entry."""
        counts = np.diff(self._matrix.indptr)
        return np.repeat(np.arange(len(counts), dtype=np.int32), counts), self._matrix.indices

    def matrix(self, values: Array) -> sparse.csr_array:
        """The matrix with these entries."""
        return _with_values(self._matrix, values)

    def transpose(self, values: Array) -> sparse.csc_array:
        """The transpose of `matrix(values)`."""
        return _with_values(self._transpose, values)


def _shared(array: Array) -> Array:
    array = np.ascontiguousarray(array, dtype=np.int32)
    return _index_arrays.setdefault(hashlib.sha256(array.data).digest(), array)


def _with_values(template: sparse.sparray, values: Array) -> sparse.sparray:
    # SciPy's constructors check the pattern, which takes longer than a small product.
    matrix = copy.copy(template)
    matrix.data = values
    return matrix


class MatrixAssembler:
    """A bilinear form, compiled on first use, with rows and columns for owned and ghost dofs."""

    def __init__(self, form: ufl.Form) -> None:
        self._ufl = form

    def values(self) -> Array:
        """The entries of `pattern`, for the current values of the form's coefficients."""
        form, target, _, order = self._compiled
        target.data[:] = 0
        fem.assemble_matrix(target, form)
        return target.data.copy() if order is None else target.data[order]

    def matrix(self) -> sparse.csr_array:
        """The assembled matrix."""
        return self.pattern.matrix(self.values())

    @property
    def pattern(self) -> Pattern:
        """The sparsity pattern."""
        return self._compiled[2]

    @cached_property
    def _compiled(self) -> tuple[fem.Form, la.MatrixCSR, Pattern, Array | None]:
        arguments = self._ufl.arguments()
        (test, rows), (trial, columns) = (_unblocked(argument) for argument in arguments)
        form = compile_form(ufl.replace(self._ufl, {arguments[0]: test, arguments[1]: trial}))
        target = fem.create_matrix(form)
        shape = (len(rows), len(columns))
        # Columns past our ghosts are room for other ranks' shares, which we never fetch.
        indices = np.where(target.indices < shape[1], target.indices, 0)
        indptr = target.indptr.astype(np.int32)
        if test is arguments[0] and trial is arguments[1]:
            return form, target, Pattern(indices, indptr, shape), None
        places = sparse.csr_array((np.arange(len(indices)), columns[indices], indptr), shape=shape)
        places = places[np.argsort(rows)]
        return form, target, Pattern(places.indices, places.indptr, shape), places.data


def _unblocked(argument: ufl.Argument) -> tuple[ufl.Argument, Array]:
    """A twin of `argument` with block size 1, and the original's dof for each of the twin's.

    DOLFINx's fast matrix type cannot pair spaces of different block sizes.
    """
    space = argument.ufl_function_space()
    size, index_map = space.dofmap.index_map_bs, space.dofmap.index_map
    dofs = np.arange((index_map.size_local + index_map.num_ghosts) * size, dtype=np.int32)
    if size == 1:
        return argument, dofs
    twin = fem.functionspace(space.mesh, basix.ufl.mixed_element(space.ufl_element().sub_elements))
    by_component = space.dofmap.list[:, None, :] * size + np.arange(size)[:, None]
    dofs[twin.dofmap.list.ravel()] = by_component.ravel()
    flat, shape = ufl.Argument(twin, argument.number()), argument.ufl_shape
    if len(shape) == 2 and shape[0] * shape[1] == size:
        return ufl.as_matrix(
            [[flat[i * shape[1] + j] for j in range(shape[1])] for i in range(shape[0])]
        ), dofs
    return flat, dofs


class VectorAssembler:
    """A linear form, compiled on first use, with entries for owned and ghost dofs."""

    def __init__(self, form: ufl.Form) -> None:
        self._ufl = form

    def vector(self) -> Array:
        """The assembled vector, before the ghosts' shares are collected."""
        return fem.assemble_vector(self._form).array.copy()

    @cached_property
    def _form(self) -> fem.Form:
        return compile_form(self._ufl)
