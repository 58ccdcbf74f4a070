"""The five papers' simulations. They use nothing of fdaframe but Curves."""

import numpy as np
from scipy import integrate
from scipy.interpolate import BSpline

from fdaframe import Curves


def trapezoid(grid):
    return integrate.trapezoid(np.eye(len(grid)), grid, axis=1)


def splines(points, count, order=4):
    knots = np.pad(np.linspace(points[0], points[-1], count - order + 2), order - 1, mode="edge")
    return BSpline.design_matrix(points, knots, order - 1).toarray()


def bridge_truth(t):
    local = np.select(
        [t < 0.2, t < 0.4, t < 0.6, t < 0.8],
        [0, np.sin(2.5 * np.pi * t - np.pi / 2), 1, np.sin(2.5 * np.pi * t - np.pi)],
    )
    return np.array([0 * t, np.sin(np.pi * t), local])


def bridge(rng, n=100, points=100):
    """Wang, Magnotti, Beauchamp and Li (2022), section 4."""
    t = np.linspace(0, 1, points)
    x = rng.normal(size=(n, 3))
    drift = rng.normal(size=(n, points))
    drift[:, 0] /= np.sqrt(1 - 0.9**2)
    for m in range(1, points):
        drift[:, m] += 0.9 * drift[:, m - 1]
    size = 0.1 + 0.2 * ((t >= 0.4) & (t < 0.8)) + 0.5 * (t >= 0.8)
    y = x @ bridge_truth(t) + drift * size + rng.normal(size=(n, points))
    return {"y": Curves(y, t), "x1": x[:, 0], "x2": x[:, 1], "x3": x[:, 2]}


def enet(rng, n=200, noise=0.1, predictors=19):
    """Mahzarnia and Song (2022), section 7. The first three curves are active."""
    t = np.arange(1, 501) / 500
    x = rng.normal(size=(predictors, n, 500)).cumsum(axis=2)
    truth = np.array([np.sin(1.5 * np.pi * t), np.sin(2.5 * np.pi * t), t**2])
    y = np.einsum("jis,js->i", x[:3], truth) / 500 + noise * rng.normal(size=n)
    return {"y": y} | {f"x{j + 1}": Curves(own[:, 4::5], t[4::5]) for j, own in enumerate(x)}


def robust_truth(t):
    third = np.sqrt(2) * (np.sin(np.pi * t / 2) + 3 * np.sin(1.5 * np.pi * t))
    return np.array([2 * t**2, np.cos(1.5 * np.pi * t + np.pi / 2), third, 0 * t, 0 * t, 0 * t])


def robust(rng, setting="I", n=100):
    """Cai, Xue and Cao (2022), section 5. Also returns which rows were corrupted."""
    t = np.linspace(0, 1, 50)
    x = rng.multivariate_normal(
        np.zeros(6), 0.5 ** np.abs(np.subtract.outer(range(6), range(6))), n
    )
    modes = np.array([-np.cos(np.pi * (t - 0.5)), np.sin(np.pi * (t - 0.5))])
    noise = 0.5 * rng.normal(size=(n, 50))
    if setting == "V":
        noise = np.where(rng.random((n, 50)) < 0.2, rng.standard_cauchy((n, 50)), noise)
    y = x @ robust_truth(t) + 0.1 * rng.normal(size=(n, 2)) @ modes + noise
    corrupt = (rng.random(n) < 0.1) & (setting in ("II", "III"))
    if setting == "II":
        start = rng.uniform(0, 0.5, (n, 1))
        bumps = rng.choice([-1, 1], (n, 50)) * rng.uniform(6, 10, (n, 50))
        y += corrupt[:, None] * bumps * ((t >= start) & (t <= start + 0.5))
    elif setting == "III":
        y += (corrupt * rng.choice([-1, 1], n) * rng.uniform(4, 6, n))[:, None]
    elif setting in ("IV", "V"):
        corrupt[rng.choice(n, round(0.05 * n), replace=False)] = True
        x[corrupt] += 4
    return {"y": Curves(y, t)} | {f"x{j + 1}": x[:, j] for j in range(6)}, corrupt


def bump(u):
    return np.cos(np.pi * u / 2) ** 2 * (np.abs(u) < 1)


KERNELS = {
    "band": lambda s, t: bump((s - t) / 0.2),
    "history": lambda s, t: np.sin(np.pi * (t - s)) ** 2 * (t > s),
    "patches": lambda s, t: (
        bump((s - 0.25) / 0.25) * bump((t - 0.3) / 0.3)
        - bump((s - 0.75) / 0.25) * bump((t - 0.7) / 0.3)
    ),
    "dense": lambda s, t: 1.2 + np.sin(2 * np.pi * s) * np.cos(np.pi * t),
}


def overlap(rng, kernel="band", n=50, validation=200, points=100):
    """Bernardi, Canale and Stefanucci (2023), section 5, with kernels like their pictures."""
    t = np.linspace(0, 1, points)
    x = rng.normal(size=(n + validation, 17)) @ splines(t, 17).T
    signal = (x * trapezoid(t)) @ KERNELS[kernel](t[:, None], t)
    y = signal + signal.std() / 2 * rng.normal(size=signal.shape)
    split = np.array(["training"] * n + ["validation"] * validation)
    return {"y": Curves(y, t), "x": Curves(x, t), "split": split}


def lag_kernel(rng, scenario, lag=0.5):
    """Xun and Cao (2019), section 4, on the unit square."""
    if scenario == 1:
        return lambda s, t: 10 * np.clip((lag - (t - s)) / 0.05, 0, 1)
    if scenario == 2:
        return lambda s, t: 10 * np.clip(1 - (t - s) / lag, 0, None)
    mesh = np.linspace(0, 1, 11)
    nodes = lag_kernel(rng, 2, lag)(mesh[:, None], mesh) * (rng.random((11, 11)) < 0.8)

    def with_holes(s, t):
        (i, u), (j, v) = (np.divmod(np.minimum(10 * own, 10 - 1e-12), 1) for own in (s, t))
        i, j = i.astype(int), j.astype(int)
        corner = np.where(v >= u, nodes[i, j + 1], nodes[i + 1, j])
        ends = (1 - np.maximum(u, v)) * nodes[i, j] + np.minimum(u, v) * nodes[i + 1, j + 1]
        return ends + np.abs(v - u) * corner

    return with_holes


def history(x, t, kernel):
    """Integrate x(s) kernel(s, t) up to the diagonal."""
    weights = np.zeros((len(t), len(t)))
    for m in range(1, len(t)):
        halves = np.diff(t[: m + 1]) / 2
        weights[:m, m] += halves
        weights[1 : m + 1, m] += halves
    return x @ (weights * kernel(t[:, None], t))


def lagged(rng, x, scenario=1, lag=0.5, noise=0.5):
    t = np.linspace(0, 1, x.shape[1])
    x = x - x.mean(axis=0)
    y = history(x, t, lag_kernel(rng, scenario, lag)) + noise * rng.normal(size=x.shape)
    return {"y": Curves(y, t), "x": Curves(x, t)}


def wiggles(rng, n, points):
    """Curves with detail at many scales, for where the lip data are not at hand."""
    return rng.normal(size=(n, 30)) @ splines(np.linspace(0, 1, points), 30).T


def bumps(rng, n, p, points, size=1.0):
    """Curves on correlated scalars, with correlated noise. x0 and x3 matter, each in one place."""
    t, x = np.linspace(0, 1, points), rng.normal(size=(n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    beta = np.zeros((p, points))
    for j, centre, half, height in ((0, 0.3, 0.15, 1.0), (3, 0.7, 0.2, -0.7)):
        inside = np.abs(t - centre) < half
        beta[j, inside] = size * height * np.cos(np.pi / 2 * (t[inside] - centre) / half) ** 2
    covariance = np.exp(-np.abs(t - t[:, None]) / 0.2) + 0.25 * np.eye(points)
    y = x @ beta + rng.normal(size=(n, points)) @ np.linalg.cholesky(covariance).T
    return {"y": Curves(y, t), **{f"x{j}": x[:, j] for j in range(p)}}, beta


def walks(rng, n, p):
    """A number on random walks (Mahzarnia and Song, 2022). x0, x1 and x2 matter."""
    t, x = np.arange(1, 101) / 100, 5**0.5 * rng.normal(size=(p, n, 100)).cumsum(axis=2)
    beta = np.array([np.sin(1.5 * np.pi * t), np.sin(2.5 * np.pi * t), t * t])
    y = np.einsum("jit,jt->i", x[:3], beta) / 100 + rng.normal(size=n)
    return {"y": y, **{f"x{j}": Curves(x[j], t) for j in range(p)}}


def drawn(rng, loss, eta):
    """Responses of a loss's family. Counts under any name but "poisson" are overdispersed."""
    if loss == "logistic":
        return 1.0 * (rng.logistic(size=eta.shape) < eta)
    mean = np.exp(eta) * (1 if loss == "poisson" else rng.gamma(2, 0.5, eta.shape))
    return mean if loss == "gamma" else 1.0 * rng.poisson(mean)


def subjects(rng, count, curves=4, points=20, items=0, size=1.0):
    """Curves with smooth noise of their own and of their subject, and perhaps of their item.

    Return the data, with the η that a likelihood would have, and each variable's effect.
    """
    curves, t = items or curves, np.linspace(0, 1, points)
    subject, item = np.divmod(np.arange(count * curves), curves)
    shapes = np.cos(np.pi * np.outer(np.arange(4), t)) / np.arange(1, 5)[:, None]
    data = {
        "between": 1.0 * (subject % 2),
        "idle_between": rng.normal(size=count)[subject],
        "within": rng.normal(size=len(subject)) + 0.5 * rng.normal(size=count)[subject],
        "idle_within": rng.normal(size=len(subject)),
    } | ({"of_item": rng.normal(size=curves)[item]} if items else {})
    truth = dict.fromkeys(data, 0 * t) | {"between": 0.8 * t, "within": 0.6 * np.sin(np.pi * t)}
    eta = sum(np.outer(data[name], truth[name]) for name in truth)
    eta += size * (rng.normal(size=(count, 4)) @ shapes)[subject]
    eta += bool(items) * 0.7 * (rng.normal(size=(curves, 4)) @ shapes)[item]
    noise = 0.5 * rng.normal(size=(len(eta), 4)) @ shapes + 0.5 * rng.normal(size=eta.shape)
    return data | {
        "y": Curves(eta + noise, t),
        "subject": subject,
        "item": item,
        "eta": eta,
    }, truth
