"""The linear system of a spline: a kernel matrix, bordered by the columns of a trend."""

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
        matrix[:count, count:] = trend_columns
        matrix[count:, :count] = trend_columns.T
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            factors = scipy.linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        solution = scipy.linalg.lu_solve(factors, np.pad(values, ((0, 0), (0, terms))).T, check_finite=False).T
        if not np.isfinite(solution).all():
            raise MethodError("its system of equations is singular for these stations")
        self.weights: Floats = solution[:, :count]
        self.trend: Floats = solution[:, count:]
        identity = np.eye(count + terms, order="F")
        self._diagonal = np.diag(scipy.linalg.lu_solve(factors, identity, overwrite_b=True, check_finite=False))[:count]
        self._values = values

    def leave_one_out(self) -> Floats:
        """Predict each site's value from the others by Rippa's identity, which needs no refit."""
        with np.errstate(divide="ignore", invalid="ignore"):
            predicted = self._values - self.weights / self._diagonal
        return np.where(np.isfinite(predicted), predicted, np.nan)
