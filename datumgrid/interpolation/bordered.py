"""The linear system of a global method: a kernel matrix, bordered by the columns of a trend."""

import warnings

import numpy as np
import scipy.linalg

from datumgrid.arrays import Floats
from datumgrid.errors import MethodError


class BorderedSystem:
    """Solves [[K, P], [Pᵀ, 0]] [weights, trend] = [values, 0] for each row of values."""

    def __init__(self, kernel_matrix: Floats, trend_columns: Floats, values: Floats) -> None:
        count, terms = trend_columns.shape
        matrix = np.zeros((count + terms, count + terms), order="F")
        matrix[:count, :count] = kernel_matrix
        matrix[:count, count:], matrix[count:, :count] = trend_columns, trend_columns.T
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            factors = scipy.linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        solution = scipy.linalg.lu_solve(factors, np.pad(values, ((0, 0), (0, terms))).T, check_finite=False).T
        if not np.isfinite(solution).all():
            raise MethodError("its system of equations is singular for these stations")
        self.weights: Floats = solution[:, :count]
        self.trend: Floats = solution[:, count:]
        identity = np.eye(count + terms, order="F")
        self.inverse: Floats = scipy.linalg.lu_solve(factors, identity, overwrite_b=True, check_finite=False)
        self._factors, self._values = factors, values

    def solve_with_ones(self, kernel_columns: Floats) -> tuple[Floats, Floats]:
        """For a constant trend: the columns with their border of ones, and the kriging weights of each."""
        bordered = np.vstack([kernel_columns, np.ones(kernel_columns.shape[1])])
        return bordered, scipy.linalg.lu_solve(self._factors, bordered, check_finite=False)

    def explained(self, kernel_columns: Floats) -> Floats:
        """The share of the variance that the sites account for, at the point of each column."""
        bordered, solved = self.solve_with_ones(kernel_columns)
        return np.asarray((bordered * solved).sum(axis=0))

    @property
    def precisions(self) -> Floats:
        """For a covariance kernel, one over the variance of each site as predicted from the others."""
        return np.diag(self.inverse)[: self._values.shape[1]]

    def leave_one_out(self) -> Floats:
        """Each site's value predicted from the others, by Rippa's identity and so without a refit."""
        with np.errstate(divide="ignore", invalid="ignore"):
            predicted = self._values - self.weights / self.precisions
        return np.where(np.isfinite(predicted), predicted, np.nan)
