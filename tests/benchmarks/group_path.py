"""One group lasso path, by us and by the peers, on the same problem.

Every side starts from the curves, and the objective is worked out here from its coefficients.
This file also runs in adelie's environment, which has no fdaframe.
"""

import numpy as np
from scipy.interpolate import BSpline

# Rows, curves, functions and the noise. More noise lets more groups in by the end of the path.
SHAPES = {
    "small": (400, 19, 21, 0.1),
    "large": (464, 116, 31, 0.1),
    "ebic": (464, 116, 31, 1.0),
    "ebic_quiet": (464, 116, 31, 0.1),
    "noisy": (464, 116, 31, 1.0),
}
GRID = np.arange(1, 101) / 100


class Case:
    def __init__(self, shape, size):
        self.loss, self.others, self.scored = "squared", {}, shape.startswith("ebic")
        rows, self.count, self.functions, noise = SHAPES[shape]
        rng = np.random.default_rng(0)
        self.curves = rng.normal(size=(self.count, rows * size, 100)).cumsum(axis=2) * 5**0.5
        truth = np.array([np.sin(1.5 * np.pi * GRID), np.sin(2.5 * np.pi * GRID), GRID**2])
        self.y = np.einsum("jis,js->i", self.curves[:3], truth) / 100
        self.y += noise * rng.normal(size=rows * size)
        pulls = (self.design().T @ (self.y - self.y.mean()) / len(self.y)).reshape(self.count, -1)
        self.strengths = np.linalg.norm(pulls, axis=1).max() * np.geomspace(1, 1e-3, 100)

    def design(self):
        """The centred design, in coordinates where a group's norm is its function's L2 norm."""
        knots = np.pad(np.linspace(GRID[0], GRID[-1], self.functions - 2), 3, mode="edge")
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = (knots[4] - knots[3]) / 2
        fine = BSpline.design_matrix(
            (knots[3:-4, None] + half * (1 + nodes)).ravel(), knots, 3
        ).toarray()
        root = np.linalg.cholesky(
            fine.T @ (fine * np.tile(half * weights, self.functions - 3)[:, None])
        )
        rule = np.r_[0.005, np.full(98, 0.01), 0.005]
        basis = np.linalg.solve(root, BSpline.design_matrix(GRID, knots, 3).toarray().T * rule).T
        design = np.hstack(self.curves @ basis)
        return np.asfortranarray(design - design.mean(axis=0))

    def objective(self, coefficients):
        """At the last strength."""
        residuals = self.y - self.y.mean() - self.design() @ coefficients
        norms = np.linalg.norm(coefficients.reshape(self.count, -1), axis=1)
        return np.mean(residuals**2) / 2 + self.strengths[-1] * norms.sum()


def ours(case):
    import attrs

    import fdaframe as fda
    import fdaframe_plugins as parts
    from fdaframe.interfaces import Tuner

    @attrs.frozen
    class Weakest(Tuner):
        """The peers choose nothing, so this only takes the path's end."""

        def score(self, candidate):
            return 0.0

        def choose(self, candidates, scores):
            return len(candidates) - 1

    data = {"y": case.y, **case.others} | {
        f"x{j}": fda.Curves(own, GRID) for j, own in enumerate(case.curves)
    }
    term = parts.Functional(
        "x*", parts.BSpline(case.functions), parts.GroupLasso(strength=case.strengths), 0
    )
    model = fda.Model(
        "y",
        [term],
        case.loss,
        tuner="ebic" if getattr(case, "scored", False) else Weakest(),
        standardize=False,
        solver=parts.Auto(tolerance=1e-4 if case.loss == "squared" else 1e-9),
    )
    return lambda: model.fit(data), lambda fit: fit.objective


def adelie_path(case, family):
    import adelie as ad

    return ad.grpnet(
        case.design(),
        family,
        groups=np.arange(case.count) * case.functions,
        penalty=np.ones(case.count),
        lmda_path=case.strengths,
        early_exit=False,
        progress_bar=False,
        n_threads=1,
    )


def adelie(case):
    import adelie as ad

    return (
        lambda: adelie_path(case, ad.glm.gaussian(case.y)),
        lambda state: case.objective(state.betas[-1].toarray().ravel()),
    )


def skglm(case):
    from skglm import GroupLasso

    def work():
        design, y = case.design(), case.y - case.y.mean()
        model = GroupLasso(case.functions, warm_start=True, fit_intercept=False, tol=1e-4)
        for strength in case.strengths:
            model.set_params(alpha=strength).fit(design, y)
        return model.coef_

    return work, case.objective


def cvxpy(case):
    """Only the last strength: a whole path would take a hundred times as long."""
    import cvxpy as cp

    def work():
        b = cp.Variable((case.count, case.functions))
        misfit = cp.sum_squares(case.y - case.y.mean() - case.design() @ cp.vec(b, order="C"))
        cp.Problem(
            cp.Minimize(
                misfit / (2 * len(case.y)) + case.strengths[-1] * cp.sum(cp.norm(b, axis=1))
            )
        ).solve(cp.CLARABEL)
        return b.value.ravel()

    return work, case.objective
