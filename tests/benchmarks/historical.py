"""A historical regression with a known lag and no penalty, by us and by scikit-fda."""

import numpy as np

from tests import simulations

INTERVALS, LAG = 10, 0.5


def case(size):
    rng = np.random.default_rng(0)
    return simulations.lagged(rng, simulations.wiggles(rng, 50 * size, 100), 2, LAG)


def misfit(data, predicted):
    return np.mean((data["y"].values - predicted) ** 2) / 2


def ours(data):
    import fdaframe as fda
    from fdaframe_plugins import FemTriangle, Historical

    model = fda.Model("y", [Historical("x", FemTriangle(INTERVALS), roughness=0, max_lag=LAG)])
    return lambda: model.fit(data), lambda fit: misfit(data, fit.fitted)


def skfda(data):
    from skfda import FDataGrid
    from skfda.ml.regression import HistoricalLinearRegression

    x, y = (FDataGrid(data[name].values, data[name].grid) for name in "xy")
    model = HistoricalLinearRegression(n_intervals=INTERVALS, lag=LAG)
    return lambda: model.fit(x, y), lambda fitted: misfit(
        data, fitted.predict(x).data_matrix[:, :, 0]
    )
