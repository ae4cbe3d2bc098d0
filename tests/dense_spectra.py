"""What the error bounds need of a full model, by dense eigenvalues, for the models of dense.py."""

import numpy as np
import scipy.linalg
from dense import Dense


def array(matrix, size):
    return matrix.apply(np.eye(size)).T


def eigenvalues(matrix, product):
    """Of the symmetric part, relative to the inner product."""
    return scipy.linalg.eigvalsh((matrix + matrix.T) / 2, product)


def norm(matrix, product):
    root = np.linalg.cholesky(product)
    return np.linalg.norm(np.linalg.solve(root, np.linalg.solve(root, matrix).T), 2)


class DenseSpectra:
    proves, assumed, dear = True, False, False

    def __init__(self, size):
        self.noise = np.random.default_rng(0).standard_normal((1, size))

    def choose_product(self, terms):
        self.product = self.symmetric_sum(terms)
        return np.linalg.eigvalsh(self.product.array)[0] > 0

    def symmetric_sum(self, terms):
        total = sum(weight * matrix.array for weight, matrix in terms)
        return Dense((total + total.T) / 2)

    def riesz(self, block):
        return np.linalg.solve(self.product.array, block.T).T.copy()

    def magnitudes(self, matrix):
        return Dense(np.abs(matrix.array))

    def semidefinite(self, matrix):
        spectrum = np.linalg.eigvalsh(matrix.array + matrix.array.T)
        rounding = 1e-14 * np.abs(spectrum).max()
        return 1 if spectrum[0] >= -rounding else -int(spectrum[-1] <= rounding)

    def is_positive(self, terms, shift, by_elements=False):
        total = sum(weight * matrix.array for weight, matrix in terms)
        return eigenvalues(total, self.product.array)[0] + shift > 0

    def norm_is_below(self, matrix, limit, by_elements=False):
        return norm(matrix.array, self.product.array) < limit

    def release(self):
        pass


def with_spectra(model):
    model.spectra = lambda: DenseSpectra(model.size)
    return model
