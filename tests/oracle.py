"""The objective written out in full for CVXPY, from the formulas alone.

It covers unstandardised models of B-splines and linear triangles, with given strengths.
"""

import cvxpy as cp
import numpy as np
from scipy import linalg, special
from scipy.interpolate import BSpline

from tests.simulations import history, splines, trapezoid


def spline_integrals(grid, count, derivative=0):
    knots = np.pad(np.linspace(grid[0], grid[-1], count - 2), 3, mode="edge")
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = (knots[4] - knots[3]) / 2
    points = (knots[3:-4, None] + half * (1 + nodes)).ravel()
    values = BSpline(knots, np.eye(count), 3)(points, derivative)
    return values.T @ (values * np.tile(half * weights, count - 3)[:, None])


def tent(i, j, steps):
    def function(s, t):
        u, v = s * steps - i, t * steps - j
        return np.maximum(1 - np.maximum(np.maximum(abs(u), abs(v)), abs(u - v)), 0)

    return function


class Piece:
    """One variable: its (rows, times, k) design, Gram and roughness, and its cells' functions."""

    def __init__(self, term, x, t):
        basis, self.width = term.get("basis", {}), 1
        count = basis.get("n_basis") or basis.get("s", {}).get("n_basis")
        runs = [list(range(k, k + 4)) for k in range(count - 3)] if count else [[0]]
        reach = [(min(k, len(runs) - 1), max(k - 3, 0)) for k in range(count or 1)]
        self.cells, self.lags = runs, np.unique(reach, axis=0, return_inverse=True)[1].ravel()
        if term["type"] == "scalar":
            x = (x[:, None] == np.unique(x)[1:]) * 1.0 if x.dtype.kind == "U" else x[:, None]
            self.width = x.shape[1]
            self.at_grid = np.ones((1, 1)) if t is None else splines(t, count)
            self.design = np.einsum("iq,tk->itqk", x, self.at_grid).reshape(
                len(x), len(self.at_grid), -1
            )
            self._curve(t, count)
        elif term["type"] == "concurrent":
            self.at_grid = splines(t, count)
            self.design = x.values[:, :, None] * self.at_grid
            self._curve(t, count)
        elif term["type"] == "historical":
            self._triangle(x, t, basis["n_intervals"])
        else:
            self.at_grid = splines(x.grid, count)
            scores = (x.values * trapezoid(x.grid)) @ self.at_grid
            self.design = scores[:, None, :]
            self._curve(x.grid, count)
            if t is not None:
                self.design = np.einsum("ij,tk->itjk", scores, splines(t, count)).reshape(
                    len(scores), len(t), -1
                )
                self.at_grid = np.kron(self.at_grid, splines(t, count))
                gram, rough = spline_integrals(t, count), spline_integrals(t, count, 2)
                self.rough = np.kron(self.rough, gram) + np.kron(self.gram, rough)
                self.gram = np.kron(self.gram, gram)
                self.cells = [[j * count + k for j in a for k in b] for a in runs for b in runs]

    def _curve(self, grid, count):
        self.gram = np.ones((1, 1)) if grid is None else spline_integrals(grid, count)
        self.rough = np.zeros((1, 1)) if grid is None else spline_integrals(grid, count, 2)

    def _triangle(self, x, t, steps):
        nodes = [(i, j) for j in range(steps + 1) for i in range(j + 1)]
        self.design = np.stack([history(x.values, t, tent(*node, steps)) for node in nodes], axis=2)
        s, u = (own.ravel() for own in np.meshgrid(t, t))
        self.at_grid = np.column_stack([tent(*node, steps)(s[s <= u], u[s <= u]) for node in nodes])
        corners = [
            [(i, j), (i + 1, j + 1), third] for i, j in nodes for third in ((i, j + 1), (i + 1, j))
        ]
        self.cells = [[nodes.index(c) for c in own] for own in corners if set(own) <= set(nodes)]
        self.gram, self.rough = np.zeros((2, len(nodes), len(nodes)))
        for cell in self.cells:
            self.gram[np.ix_(cell, cell)] += (1 + np.eye(3)) / (24 * steps**2)
        for first, (i, j) in enumerate(nodes):
            for other in {(i + 1, j), (i, j + 1), (i + 1, j + 1)} & set(nodes):
                pair = [first, nodes.index(other)]
                self.rough[np.ix_(pair, pair)] += [[1, -1], [-1, 1]]
        self.lags = np.array([j - i for i, j in nodes])

    def groups(self, penalty):
        """Return (norm, matrix) pairs: the penalty is a function of each norm(matrix @ b)."""
        size, kind = len(self.gram), penalty["type"]
        if kind in ("none", "ridge"):
            return []
        if kind == "lasso":
            return [(1, np.eye(size * self.width))]
        if kind == "group-bridge":
            chosen = [np.eye(size)[row > 1e-12] for row in self.at_grid]
        elif kind == "nested-bridge":
            chosen = [np.eye(size)[self.lags >= lag] for lag in range(self.lags.max() + 1)]
        elif kind == "overlap-glasso":
            cells = [*self.cells, list(range(size))]
            chosen = [np.diag(1 / np.bincount(np.concatenate(cells)))[cell] for cell in cells]
        else:
            chosen = [linalg.cholesky(self.gram)]
        return [(1 if "bridge" in kind else 2, np.kron(np.eye(self.width), own)) for own in chosen]

    def quadratic(self, term):
        """Return Q, for the ½ b′Qb of the roughness and the ridge."""
        penalty = term["penalty"]
        share = penalty.get("ridge_ratio", penalty["type"] == "ridge")
        matrix = term["roughness"] * self.rough + 2 * penalty.get("strength", 0) * share * self.gram
        return np.kron(np.eye(self.width), matrix)


def pieces(spec, data):
    t = getattr(data[spec["response"]], "grid", None)
    return [
        (term, Piece(term, data[name], t)) for term in spec["terms"] for name in term["variables"]
    ]


def response(spec, data):
    y = data[spec["response"]]
    return y.values if hasattr(y, "grid") else y[:, None]


def slope(penalty, norm):
    """The derivative of a penalty's function of a group's norm."""
    strength, kind = penalty["strength"], penalty["type"]
    if kind == "group-scad":
        return strength if norm <= strength else max(3.7 * strength - norm, 0) / 2.7
    if kind == "group-mcp":
        return max(strength - norm / 3, 0)
    power = penalty.get("exponent", 1)
    if power < 1:
        return strength * power * norm ** (power - 1) if norm else np.inf
    return strength * (1 - penalty.get("ridge_ratio", 0))


def half_deviance(loss, y, eta):
    if loss["type"] == "gamma":
        return cp.multiply(y, cp.exp(-eta)) + eta - np.log(y) - 1
    own = special.xlogy(y, y) - cp.multiply(y, eta)
    if loss["type"] == "negative-binomial":
        alpha = loss["dispersion"]
        gap = cp.logistic(eta + np.log(alpha)) - np.log1p(alpha * y)
        return own + cp.multiply(y + 1 / alpha, gap)
    return own + (cp.logistic(eta) if loss["type"] == "logistic" else cp.exp(eta) - y)


def minimum(spec, data, covariance=None, at=None, weights=None):
    """Minimise, and return the value, the fitted values and each variable's coefficients.

    A model that is not convex is replaced by its majoriser: the penalty's tangent `at` some
    coefficients, and a weighted sum of squares. A stationary point minimises its own majoriser.
    """
    y, parts = response(spec, data), pieces(spec, data)
    seen = ~np.isnan(y)
    unknowns = [cp.Variable(piece.design.shape[2]) for _, piece in parts]
    eta = sum(
        piece.design.reshape(y.size, -1) @ b for (_, piece), b in zip(parts, unknowns, strict=True)
    )
    if spec.get("intercept", True):
        eta = eta + np.tile(np.eye(y.shape[1]), (len(y), 1)) @ cp.Variable(y.shape[1])
    residual, loss = y[seen] - eta[np.flatnonzero(seen)], spec.get("loss", {"type": "squared"})
    if covariance is not None:
        roots = [np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(row, row)])) for row in seen]
        total = cp.sum_squares(linalg.block_diag(*roots) @ residual) / 2
    elif loss["type"] == "huber":
        total = cp.sum(cp.huber(residual, loss["threshold"])) / 2
    elif loss["type"] in ("logistic", "poisson", "gamma", "negative-binomial"):
        total = cp.sum(half_deviance(loss, y[seen], y[seen] - residual))
    elif loss["type"] == "quantile":
        total = cp.sum(cp.maximum(loss["level"] * residual, (loss["level"] - 1) * residual))
    elif loss["type"] == "absolute":
        total = cp.norm1(residual)
    else:
        total = (
            cp.sum_squares(
                residual if weights is None else cp.multiply(weights[seen] ** 0.5, residual)
            )
            / 2
        )
    total, walls = total / seen.sum(), []
    for index, ((term, piece), b) in enumerate(zip(parts, unknowns, strict=True)):
        total += cp.quad_form(b, cp.psd_wrap(piece.quadratic(term))) / 2
        lasso = np.zeros(b.size)
        for group, (order, matrix) in enumerate(piece.groups(term["penalty"])):
            factor = slope(
                term["penalty"], 0 if at is None else np.linalg.norm(matrix @ at[index], order)
            )
            factor *= term.get("group_weights", {group: 1})[group]
            if order == 1:
                lasso[matrix.any(axis=0)] += factor
            else:
                total += factor * cp.norm2(matrix @ b)
        walls += [b[np.flatnonzero(np.isinf(lasso))] == 0] if np.isinf(lasso).any() else []
        total += np.where(np.isinf(lasso), 0, lasso) @ cp.abs(b)
    problem = cp.Problem(cp.Minimize(total), walls)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value, eta.value.reshape(y.shape), [b.value for b in unknowns]


def coefficients(fit):
    return [effect.coefficients.ravel() for effect in fit._results.effects.values()]
