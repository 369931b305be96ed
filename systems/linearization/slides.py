"""Linearize through sliding, by putting the equivalent control in the place of switched values.

With surfaces s and a rate f, the values v that slide keep ``r = s_t + s_x f`` at zero, and the
others stay at their limits. A small change of the point thus changes them by ``-r_v^-1 r_y``,
where ``r_y = s_x f_y + (s_y)'``. A change that leaves a surface is first undone along ``f_v``, as
the switch does in no time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.linearization.differences import Slopes, Stack
from flowjump.systems.linearization.maps import Make, Maps
from flowjump.systems.model.sliding import CANCELLED

ON_SURFACE = 1e-6
"""A point is on a surface to within this share of its terms. A jump may have knocked it off."""


def resolution(
    maps: Maps,
    slopes: Callable[[Make, Matrix], Slopes],
    points: Matrix,
    sizes: Vector,
    moment: float,
) -> Stack:
    """Return the matrices that take a free change of each point to the change that follows.

    A Jacobian times these no longer depends on the switched values. `moment` is a time over which
    the surfaces turn but little.
    """
    values, rows, unit = maps.switched_values, maps.flowing, np.eye(points.shape[1])
    on = abs(points[:, maps.switched_sides]) < 0.5
    _, first, mode = np.unique(points[:, maps.switched_sides].round(), True, True, axis=0)
    residual = unit[values] - slopes(Maps.limits, points[first]).jacobians[mode.ravel()]
    result = np.tile(unit, (len(points), 1, 1))
    result[:, values] -= residual
    if not (some := np.flatnonzero(on.any(axis=1))).size:
        return result

    points, on, residual = points[some], on[some], residual[some]
    surface, rate = slopes(Maps.surface, points), slopes(Maps.rate, points)
    C, F = surface.jacobians, rate.jacobians
    along = np.zeros(points.shape)
    along[:, 0], along[:, rows] = moment, moment * rate.values
    ahead, behind = (slopes(Maps.surface, points + side * along).jacobians for side in (1, -1))
    turning = np.where(abs(ahead - behind) > CANCELLED * abs(C), ahead - behind, 0) / (2 * moment)
    direct: Any = (C[:, :, values] * on[:, None]).any(axis=2)
    residual[on] = np.where(direct[..., None], C, _product(C[:, :, rows], F) + turning)[on]

    own = residual[:, :, values]
    weights = (
        1 / np.maximum(abs(own).max(axis=2, keepdims=True), 1e-300) * own.any(axis=2, keepdims=True)
    )
    inverse = np.linalg.pinv(weights * own, CANCELLED) * weights.transpose(0, 2, 1)
    residual[:, :, values] = 0
    solved = np.tile(unit, (len(points), 1, 1))
    solved[:, values] = -inverse @ residual
    held = on & ~direct & (abs(surface.values) <= ON_SURFACE * (abs(C[..., 1:]) @ sizes[1:]))
    back = np.tile(unit, (len(points), 1, 1))
    back[:, rows] -= F[:, :, values] @ inverse @ (held[..., None] * (C @ solved))
    back[abs(back) <= CANCELLED * unit] = 0
    result[some] = _product(solved, back)
    return result


def resolved(jacobians: Stack, matrices: Stack | None) -> Stack:
    """Return some Jacobians times their `resolution`, if there is one."""
    return jacobians if matrices is None else _product(jacobians, matrices)


def _product(left: Stack, right: Stack) -> Stack:
    """Multiply, so that what is stuck stays exactly in place."""
    product = left @ right
    return np.where(abs(product) > CANCELLED * (abs(left) @ abs(right)), product, 0)
