"""The alternating direction method of multipliers."""

from typing import Any, ClassVar

import attrs
import numpy as np

from fdaframe.interfaces import Array, GroupNorm, Hessian, Problem, Solution, Solver
from fdaframe_plugins.solvers import _smoothed, _working_set
from fdaframe_plugins.solvers._majorise import majorise, overlaps

LARGE = 1000  # coefficients, for which Newton's steps are so dear that ADMM goes on thrice as long
BATCH = 200  # steps between checks of the optimality conditions
PATIENCE = 10  # batches, after which Newton's method finishes an ill-conditioned problem
OVERLAP_SLACK = 100.0  # times the tolerance, as `Problem.optimality` allows overlapping groups
TIGHTENING = 4  # of the kernel's goal, when it was met and the optimality conditions were not
SPARE = 1.01  # of the groups' scales, which leaves each coefficient's own copy a little


@attrs.frozen(kw_only=True)
class ADMM(Solver):
    """ADMM with a copy of each group, inside a loop over the penalty's tangents.

    This is the nested ADMM of Wang, Magnotti, Beauchamp and Li (2022), run to a tolerance. The
    linear step is a division in an eigenbasis, or in two small ones for a Kronecker design.
    """

    name: ClassVar[str] = "admm"
    needs: ClassVar[frozenset[str]] = frozenset({"smooth"})

    def solve(self, problem: Problem, start: Array) -> Solution:
        return majorise(problem, start, _minimise, self.max_iterations)


def _minimise(
    problem: Problem, norm: GroupNorm, start: Array, tolerance: float, budget: int
) -> tuple[Array, Array | None, int]:
    from fdaframe_plugins.solvers import _admm_kernels

    groups, size, tangled = norm.groups, problem.hessian.size, overlaps(norm)
    if not (norm.thresholds.any() or norm.l1[np.isfinite(norm.l1)].any()):
        return _working_set.descend(problem, norm, start, tolerance, budget)
    *spectrum, extra = _spectrum(problem.hessian, norm)
    # After the groups, every coefficient has a copy of its own, which carries its lasso weight.
    shared = len(groups.columns)
    bounds = np.append(groups.bounds, shared + 1 + np.arange(size))
    columns, scales = np.append(groups.columns, np.arange(size)), np.append(groups.scales, extra)
    owners = np.append(groups.owners, groups.count + np.arange(size))
    walled = groups.by_group(np.isfinite(norm.l1)[groups.columns]) == 0
    tau = np.append(np.where(walled, np.inf, norm.thresholds), norm.l1 / extra)
    b = np.where(np.isinf(norm.l1), 0.0, start)
    copies = scales * b[columns]
    duals, rho = problem.memory.get("admm") or (np.zeros(len(columns)), float(np.mean(spectrum[2])))
    lengths = np.sqrt(np.bincount(owners, copies**2))
    alive = (lengths > 0)[owners]
    duals = duals.copy()
    duals[alive] = copies[alive] * tau[owners][alive] / lengths[owners][alive]
    slack = OVERLAP_SLACK if tangled else 1.0
    spent, goal = 0, slack * tolerance
    patience = PATIENCE * (1 + (size > LARGE) * 2)
    while spent < min(budget, BATCH * patience):
        steps, rho = _admm_kernels.iterate(
            tuple(spectrum),
            problem.linear,
            (
                bounds,
                columns.astype(np.uint64),
                scales,
            ),  # unsigned indices need no wrap-around check
            tau,
            (b, copies, duals),
            rho,
            problem.scale,
            goal,
            min(BATCH, budget - spent),
        )
        spent += steps
        dead = (np.bincount(owners, copies**2) == 0) & (tau > 0)
        found = np.where(np.bincount(columns, dead[owners]) > 0, 0.0, b)
        own = duals[:shared].copy() if tangled else None
        problem.memory["admm"] = duals, rho
        if own is None:
            error = problem.optimality(found, norm)
        else:
            error, found = _smoothed.declare_zeros(problem, norm, found, own, tolerance)
        if error <= tolerance:
            return found, own, spent
        goal /= TIGHTENING if steps < BATCH else 1
    if spent >= budget:
        return found, own, spent
    finish = _smoothed.newton if tangled else _working_set.descend
    found, own, more = finish(problem, norm, found, tolerance, budget - spent)
    return found, own, spent + more


def _spectrum(hessian: Hessian, norm: GroupNorm) -> tuple[Array, Array, Array, Array]:
    """Diagonalise H and ΣD′D together. Also return the scales of the coefficients' own copies.

    Those scales fill ΣD′D up to a Kronecker product of diagonals where H is a Kronecker product.
    """
    key = "admm", norm.groups
    kept: Any = hessian.cache.get(key)
    if kept is None or not np.array_equal(kept[0], hessian.shift):
        groups = norm.groups
        shared = groups.by_column(groups.scales**2)
        factors = hessian.kronecker() or (np.ones((1, 1)), hessian.block(np.arange(hessian.size)))
        wanted = np.where(shared > 0, SPARE * shared, 1.0).reshape(len(factors[0]), -1)
        outer = wanted.max(axis=1)
        diagonals = outer, (wanted / outer[:, None]).max(axis=0)
        values, vectors = [], []
        for factor, diagonal in zip(factors, diagonals, strict=True):
            root = np.sqrt(diagonal)
            own_values, own_vectors = np.linalg.eigh(factor / np.outer(root, root))
            values.append(np.maximum(own_values, 0))
            vectors.append(np.ascontiguousarray(own_vectors / root[:, None]))
        extra = np.sqrt(np.outer(*diagonals).ravel() - shared)
        kept = hessian.cache[key] = hessian.shift, (*vectors, np.outer(*values), extra)
    return kept[1]
