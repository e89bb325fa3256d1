"""Types and input checks shared by the subpackage."""

import warnings
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse matrix, which share no type
Blocks: TypeAlias = Iterable[ArrayLike] | None
Partition: TypeAlias = list[NDArray[np.intp]]
Operator: TypeAlias = Callable[[Vector, int], ArrayLike]
Prox: TypeAlias = Callable[[Vector, float, int], ArrayLike]


def check_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return a finite float that is at least zero, or above zero if `positive`."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not 0 <= number < np.inf or (positive and number == 0):
        raise ValueError(f"{name} must be finite and {'>' if positive else '>='} 0, got {value}.")
    return number


def check_count(value: Any, name: str) -> int:
    """Return an integer that is at least one."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if value < 1:
        raise ValueError(f"{name} must be >= 1, got {value}.")
    return int(value)


def check_callable(function: Any, name: str, *, optional: bool = False) -> None:
    """Refuse what cannot be called."""
    if not callable(function) and not (optional and function is None):
        raise TypeError(f"{name} must be callable, got {type(function).__name__}.")


def check_vector(value: ArrayLike, name: str, size: int | None = None) -> Vector:
    """Return a finite float64 copy of a vector."""
    shape = np.shape(value)
    if len(shape) != 1 or shape == (0,):
        raise ValueError(f"{name} must be a non-empty 1-D array, got shape {shape}.")
    if size is not None and shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), got {shape}.")
    return check_array(value, ensure_2d=False, dtype=np.float64, copy=True, input_name=name)


def check_matrix(value: Matrix, name: str, *, square: bool = False) -> Matrix:
    """Return a finite float64 matrix, dense or CSR, that may share memory with `value`."""
    matrix = check_array(value, accept_sparse="csr", dtype=np.float64, input_name=name)
    if square and matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, got shape {matrix.shape}.")
    return matrix


def check_partition(blocks: Blocks, size: int, name: str = "blocks") -> Partition:
    """Return `blocks` as index arrays that hold each of ``range(size)`` exactly once."""
    if blocks is None:
        return list(np.arange(size).reshape(size, 1))
    if not isinstance(blocks, Iterable):
        raise TypeError(f"{name} must be a list of index arrays, got {blocks!r}.")
    partition = []
    for j, block in enumerate(map(np.asarray, blocks)):
        if block.size == 0:
            raise ValueError(f"{name} is not a partition: block {j} is empty.")
        if block.ndim != 1 or block.dtype.kind not in "iu":
            raise ValueError(
                f"{name}[{j}] must be a 1-D array of integer indices, "
                f"got shape {block.shape} and dtype {block.dtype}."
            )
        partition.append(block.astype(np.intp))

    indices = np.concatenate([np.empty(0, np.intp), *partition])
    refusal = f"{name} is not a partition of the {size} coordinates"
    outside = indices[(indices < 0) | (indices >= size)]
    if outside.size:
        raise ValueError(f"{refusal}: index {outside[0]} is out of range.")
    counts = np.bincount(indices, minlength=size)
    if counts.max() > 1:
        raise ValueError(f"{refusal}: index {counts.argmax()} appears more than once.")
    if counts.min() == 0:
        raise ValueError(f"{refusal}: index {counts.argmin()} is in no block.")
    return partition


def check_suits_blocks(piece: Any, partition: Partition, name: str) -> None:
    """Refuse a ready-made operator or prox built for other blocks; warn if these defeat it."""
    is_split_up = len(partition) > 1 and all(len(block) == 1 for block in partition)
    if is_split_up and getattr(piece, "_couples_coordinates", False):
        warnings.warn(
            f"{name} projects each block on a simplex, but every block has one coordinate, which "
            "leaves a single feasible point. Make each simplex one block.",
            UserWarning,
            stacklevel=2,
        )
    own = getattr(piece, "_partition", None)
    if own is None:
        return
    if len(own) != len(partition) or not all(map(np.array_equal, own, partition)):
        raise ValueError(
            f"{name} was built for {sum(map(len, own))} coordinates in {len(own)} blocks, which "
            f"differ from the problem's {sum(map(len, partition))} coordinates in "
            f"{len(partition)} blocks. Give both the same size and the same `blocks`."
        )
