"""The problems as the peers and the check see them.

Nothing here uses this project's evaluators: models are evaluated by POUNCE's .nl reader, and the
control and logistic problems by NumPy, from their formulas.
"""

import time
from functools import cached_property, reduce
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
import tables
from numpy.typing import NDArray
from scipy import sparse

Vector: TypeAlias = NDArray[np.float64]
Entries: TypeAlias = tuple[NDArray[np.int64], NDArray[np.int64]]

# A bound of this size means none.
NO_BOUND = 1e19


class FirstOrder(Protocol):
    """Minimise `objective` subject to `g_l` ≤ `constraints` ≤ `g_u` and `x_l` ≤ x ≤ `x_u`."""

    n: int
    m: int
    x_l: Vector
    x_u: Vector
    g_l: Vector
    g_u: Vector

    def objective(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def constraints(self, x: Vector) -> Vector: ...
    def jacobian(self, x: Vector) -> Vector: ...
    def jacobianstructure(self) -> Entries: ...


class Problem(FirstOrder, Protocol):
    """The interface of `pounce.NlProblem`. The Hessian is the Lagrangian's lower triangle."""

    x0: Vector

    def hessian(self, x: Vector, lam: Vector, obj_factor: float) -> Vector: ...
    def hessianstructure(self) -> Entries: ...


def limits(problem: FirstOrder) -> tuple[Vector, Vector]:
    """The lower and upper bounds of the variables and then the rows, infinite where there is none."""
    lower = np.concatenate([problem.x_l, problem.g_l])
    upper = np.concatenate([problem.x_u, problem.g_u])
    lower[lower <= -NO_BOUND], upper[upper >= NO_BOUND] = -np.inf, np.inf
    return lower, upper


class Control:
    """Minimise Σ ½(x − u)² + ½ζy² subject to h²(−Δx + x³ − y) = 0, on a square or a cube."""

    def __init__(self, side: int, shape: str) -> None:
        waves = (1, 2, 1) if shape == "cube" else (1, 2)
        self.m, self.h2 = side ** len(waves), (side + 1.0) ** -2
        self.n, self.price = 2 * self.m, 1e-4 if shape == "bounded" else 1e-3
        self.g_l, self.g_u = np.zeros(self.m), np.zeros(self.m)
        self.x_l, self.x_u = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        if shape == "bounded":
            self.x_u[: self.m], self.x_l[self.m :], self.x_u[self.m :] = 1, -60, 60
        angles = np.pi * np.arange(1, side + 1) / (side + 1)
        self.target = 3 * reduce(np.kron, [np.sin(wave * angles) for wave in waves])
        self.stencil = laplacian(side, len(waves)).tocoo()

    def objective(self, x: Vector) -> float:
        misfit, control = x[: self.m] - self.target, x[self.m :]
        return float(0.5 * misfit @ misfit + 0.5 * self.price * control @ control)

    def gradient(self, x: Vector) -> Vector:
        return np.concatenate([x[: self.m] - self.target, self.price * x[self.m :]])

    def constraints(self, x: Vector) -> Vector:
        state, control = x[: self.m], x[self.m :]
        return self.stencil @ state + self.h2 * (state**3 - control)

    def jacobian(self, x: Vector) -> Vector:
        cubic, control = 3 * self.h2 * x[: self.m] ** 2, np.full(self.m, -self.h2)
        return np.concatenate([self.stencil.data, cubic, control])

    def jacobianstructure(self) -> Entries:
        points = np.arange(self.m)
        rows = np.concatenate([self.stencil.row, points, points])
        return rows, np.concatenate([self.stencil.col, points, self.m + points])


def laplacian(side: int, dimensions: int = 2) -> sparse.csr_array:
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sparse.csr_array(reduce(sparse.kronsum, [line] * dimensions))
    matrix.eliminate_zeros()
    return matrix


class Logistic:
    """The mean logistic loss subject to Ax = b and ‖x‖² = 1, with one pass for each new point."""

    def __init__(self, signed_rows: tables.Rows, equations: Vector) -> None:
        self.matrix, self.g_l = equations[:, :-1], np.append(equations[:, -1], 1.0)
        self.g_u, self.m, self.n = self.g_l, len(self.g_l), self.matrix.shape[1]
        self.x0 = np.ones(self.n)
        self.x_l, self.x_u = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        if isinstance(signed_rows, np.ndarray):
            self.is_thick, self.dense_rows = True, signed_rows
            self.rows, self.columns = signed_rows, signed_rows.T
        else:
            self.sparse_rows = sparse.csr_array(signed_rows)
            self.sparse_rows.indices = self.sparse_rows.indices.astype(np.int32)
            self.sparse_rows.indptr = self.sparse_rows.indptr.astype(np.int32)
            self.choose_storage()
        self.restart()

    @classmethod
    def from_libsvm(cls, data: str, constraints: str) -> "Logistic":
        from sklearn.datasets import load_svmlight_file

        equations = np.loadtxt(constraints, delimiter=",", ndmin=2)
        width = equations.shape[1] - 1
        rows, labels = load_svmlight_file(data, n_features=width, zero_based=False)
        signs = sparse.diags_array(np.where(labels == labels.max(), 1.0, -1.0))
        return cls(signs @ rows, equations)

    @classmethod
    def from_arrays(cls, folder: Path) -> "Logistic":
        """With the sphere alone."""
        rows, signs = tables.read(folder)
        return cls(sparse.diags_array(signs) @ rows, np.empty((0, rows.shape[1] + 1)))

    @cached_property
    def lower(self) -> tuple[NDArray[np.int64], ...]:
        return np.tril_indices(self.n)

    def choose_storage(self) -> None:
        """Keeps whichever of CSR, CSC and dense is quickest here, for each of the two products."""
        forms = [self.sparse_rows, self.sparse_rows.tocsc()]
        count = self.sparse_rows.shape[0]
        self.is_thick = self.sparse_rows.nnz > 0.1 * count * self.n
        if self.is_thick:
            self.dense_rows = self.sparse_rows.toarray()
            forms.append(self.dense_rows)

        def cost(matrix: sparse.csr_array) -> float:
            vector, times = np.ones(matrix.shape[1]), []
            for _ in range(5):
                began = time.perf_counter()
                matrix @ vector
                times.append(time.perf_counter() - began)
            return min(times)

        self.rows = min(forms, key=cost)
        self.columns = min((form.T for form in forms), key=cost)

    def restart(self) -> None:
        self.point, self.passes = np.empty(0), 0

    def visit(self, x: Vector) -> None:
        if not np.array_equal(x, self.point):
            self.point, self.passes = np.array(x), self.passes + 1
            self.margins = self.rows @ self.point
            self.decay = np.exp(-np.abs(self.margins))

    def objective(self, x: Vector) -> float:
        self.visit(x)
        total = np.log1p(self.decay).sum() - np.minimum(self.margins, 0).sum()
        return float(total / len(self.margins))

    def gradient(self, x: Vector) -> Vector:
        self.visit(x)
        slopes = np.where(self.margins > 0, self.decay, 1.0) / (1 + self.decay)
        return self.columns @ slopes / -len(slopes)

    def constraints(self, x: Vector) -> Vector:
        return np.append(self.matrix @ x, x @ x)

    def jacobian(self, x: Vector) -> Vector:
        return np.append(self.matrix, 2 * x)

    def jacobianstructure(self) -> Entries:
        return np.divmod(np.arange(self.m * self.n), self.n)

    def hessian(self, x: Vector, lam: Vector, obj_factor: float) -> Vector:
        hessian = 2 * lam[-1] * np.eye(self.n)
        if obj_factor != 0:
            self.visit(x)
            roots = np.sqrt(self.decay / len(self.decay)) / (1 + self.decay)
            if self.is_thick:
                scaled = roots[:, None] * self.dense_rows
            else:
                scaled = sparse.diags_array(roots) @ self.sparse_rows
            hessian = hessian + obj_factor * (scaled.T @ scaled)
        return np.asarray(hessian)[self.lower]

    def hessianstructure(self) -> Entries:
        return self.lower[0], self.lower[1]


class Signed(Logistic):
    """The loss plus ½·ridge·‖x‖², with every other entry of x at least 0 and no other constraint."""

    def __init__(self, folder: Path, ridge: float) -> None:
        rows, signs = tables.read(folder)
        no_equations = np.empty((0, rows.shape[1] + 1))
        super().__init__(sparse.diags_array(signs) @ rows, no_equations)
        self.ridge, self.m, self.x0 = ridge, 0, np.zeros(self.n)
        self.g_l = self.g_u = np.empty(0)
        self.x_l[::2] = 0

    def objective(self, x: Vector) -> float:
        return super().objective(x) + 0.5 * self.ridge * float(x @ x)

    def gradient(self, x: Vector) -> Vector:
        return super().gradient(x) + self.ridge * x

    def constraints(self, x: Vector) -> Vector:
        return np.empty(0)

    def jacobian(self, x: Vector) -> Vector:
        return np.empty(0)
