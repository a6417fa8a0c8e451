"""Proofs that a problem has no solution. Each is computed afresh."""

import numpy as np

from .point import Point
from .scales import Scales
from .standard_form import StandardForm

_NULL = 1e-10
_FLAT = 2e-15


def proves_infeasible(form: StandardForm, point: Point, y: np.ndarray) -> bool:
    """Whether yᵀ(Bv - c) > 0 for all v in the box (Farkas).

    Along an unknown with no bound, rounding limits the claim to v within 10⁴‖x‖ + ‖Bx - c‖/10⁻¹⁰.
    """
    sums, slopes = form.sums, y @ form.B
    violation = sums.dot(y, point.residual)
    room = np.where(slopes > 0, point.x - form.lower, form.upper - point.x)
    reach = 1e4 * sums.norm(point.x) + sums.norm(point.residual) / _NULL
    near = room < reach
    gain = sums.dot(np.abs(slopes[near]), room[near]) + reach * sums.norm(slopes[~near])
    rounding = _NULL * sums.norm(y) * (sums.norm(point.x) + sums.norm(form.c))
    return gain + rounding < violation / 2


def is_descending_ray(form: StandardForm, scales: Scales, step: np.ndarray) -> bool:
    """Whether Ad = 0, Bd = 0 and bᵀd > 0 for d, the part of `step` that meets no bound.

    A solution would have bᵀd ≤ xᵀAd + μᵀBd, so bᵀd must outweigh what rounding leaves of those.
    """
    sums = form.sums
    d = np.where(np.isinf(np.where(step > 0, form.upper, form.lower)), step, 0.0)
    length, gain, load = sums.norm(d), sums.dot(form.b, d), sums.norm(form.b)
    if not gain > 1e-7 * load * length:
        return False
    if sums.norm(form.B @ d) > min(_NULL * length, 1e-6 * gain / load):
        return False
    image = form.A @ d
    reach = 1e4 * max(scales.length, load / scales.stiffness)
    return sums.dot(d, image) <= _FLAT * scales.norm * length**2 and gain > reach * sums.norm(image)
