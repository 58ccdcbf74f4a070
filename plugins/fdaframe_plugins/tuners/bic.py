"""The Bayesian information criterion."""

from typing import ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Candidate, Tuner


@attrs.frozen(kw_only=True)
class BIC(Tuner):
    """N log(mean loss) + df log N, over all N observed values.

    A fit with df above N / 2 is ruled out, since the logarithm falls without limit near N.
    """

    name: ClassVar[str] = "bic"
    assumes_independence: ClassVar[bool] = True

    def score(self, candidate: Candidate) -> float:
        count = candidate.n_observations
        return log_misfit(candidate) + candidate.df * float(np.log(count))


def log_misfit(candidate: Candidate) -> float:
    """Return N log(mean loss), or for a likelihood, the deviance."""
    count = candidate.n_observations
    if candidate.df > count / 2:
        return np.inf
    if candidate.is_likelihood:
        return 2 * count * candidate.loss
    return count * float(np.log(max(candidate.loss, 1e-300)))
