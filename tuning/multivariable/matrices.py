"""Linear algebra on stacks of small matrices. 2x2 has closed forms, many times faster."""

import numpy as np

from ..models import Complexes, Floats


def determinant(stack: Complexes) -> Complexes:
    if stack.shape[-1] == 2:
        return np.asarray(stack[..., 0, 0] * stack[..., 1, 1] - stack[..., 0, 1] * stack[..., 1, 0])
    return np.asarray(np.linalg.det(stack))


def inverse(stack: Complexes) -> Complexes:
    if stack.shape[-1] == 2:
        adjugate = stack[..., ::-1, ::-1].swapaxes(-1, -2) * np.array([[1, -1], [-1, 1]])
        return np.asarray(adjugate / determinant(stack)[..., None, None])
    return np.asarray(np.linalg.inv(stack), dtype=np.complex128)


def product(left: Complexes, right: Complexes) -> Complexes:
    if left.shape[-1] == 2:
        return left[..., :, :1] * right[..., :1, :] + left[..., :, 1:] * right[..., 1:, :]
    return left @ right


def largest_gain(stack: Complexes, floor: float = 0.0) -> Floats:
    """The largest singular value of each matrix. Below `floor` a quick upper bound will do."""
    if stack.shape[-1] == 2:
        half = (stack.real**2 + stack.imag**2).sum(axis=(-1, -2)) / 2
        spread = np.sqrt(np.maximum(half**2 - np.abs(determinant(stack)) ** 2, 0.0))
        return np.asarray(np.sqrt(half + spread))
    gram = product(stack.conj().swapaxes(-1, -2), stack)
    squares = np.abs(gram).sum(axis=-1).max(axis=-1)
    exact = squares >= floor**2
    squares[exact] = np.linalg.eigvalsh(gram[exact])[:, -1]
    return np.asarray(np.sqrt(squares))


def largest_gain_near_peak(stack: Complexes) -> Floats:
    """The same, but exact only where it may come within a tenth of the stack's largest."""
    columns = np.einsum("wij,wij->wj", stack, stack.conj()).real
    return largest_gain(stack, 0.9 * float(np.sqrt(columns.max(initial=0.0))))


def rescaled(stack: Complexes, scales: Floats) -> Complexes:
    """A PV-to-PV matrix with each PV measured in its own scale."""
    return np.asarray(stack * (scales[None, :] / scales[:, None]))
