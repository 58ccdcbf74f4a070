"""A group lasso path under a likelihood, by us and by adelie, on the designs of `group_path`.

It ends at a hundredth of the first strength, as adelie's and glmnet's do with few rows.
"""

import numpy as np
from scipy import special

from tests.benchmarks import group_path


class Case(group_path.Case):
    def __init__(self, loss, shape, size):
        super().__init__(shape, size)
        rng, eta = np.random.default_rng(1), (self.y - self.y.mean()) / self.y.std()
        self.loss, self.others = loss, {}
        if loss == "logistic":
            self.y = 1.0 * (rng.logistic(size=len(eta)) < 2 * eta)
        elif loss == "poisson":
            self.y = 1.0 * rng.poisson(np.exp(1 + eta / 2))
        else:
            time, stop = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
            self.y, self.others = np.minimum(time, stop), {"event": 1.0 * (time < stop)}
            self.loss = {"type": "cox", "event": "event"}
        residuals = self.y - self.y.mean()
        if self.others:
            at_risk = self.y[:, None] <= self.y
            residuals = self.others["event"] - self.others["event"] / at_risk.sum(axis=1) @ at_risk
        pulls = (self.design().T @ residuals / len(eta)).reshape(self.count, -1)
        self.strengths = np.linalg.norm(pulls, axis=1).max() * np.geomspace(1, 1e-2, 100)

    def objective(self, coefficients, intercept):
        y, eta = self.y, self.design() @ coefficients + intercept
        if self.others:
            losses = self.others["event"] * (np.log((y[:, None] <= y) @ np.exp(eta)) - eta)
        elif self.loss == "logistic":
            losses = np.logaddexp(0, eta) - y * eta
        else:
            losses = special.xlogy(y, y) - y * (eta + 1) + np.exp(eta)
        norms = np.linalg.norm(coefficients.reshape(self.count, -1), axis=1)
        return losses.mean() + self.strengths[-1] * norms.sum()


ours = group_path.ours


def adelie(case):
    import adelie as ad

    def family():
        if case.others:
            return ad.glm.cox(np.full(len(case.y), -1.0), case.y, case.others["event"])
        return ad.glm.binomial(case.y) if case.loss == "logistic" else ad.glm.poisson(case.y)

    return (
        lambda: group_path.adelie_path(case, family()),
        lambda state: case.objective(state.betas[-1].toarray().ravel(), state.intercepts[-1]),
    )
