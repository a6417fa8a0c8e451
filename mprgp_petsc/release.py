"""A proportioning step that frees a whole region at once.

The plain step frees the components whose own gradient points into the box. On a mesh that is one
layer of nodes, so the number of steps grows with the resolution. A preconditioner with coarse
levels can tell where the net pull on a larger region points inwards.
"""

from typing import Any

import numpy as np

from .iterate import Iterate
from .toolkit.parallel import reduced

_LEAST_WIDENING = 1.5
_SUFFICIENT = 0.01


def release_widely(it: Iterate, preconditioner: Any) -> bool:
    """Take a preconditioned, projected step in a wider face. False if that is no use here."""
    spread = getattr(preconditioner, "spread", None)
    if spread is None:
        return False
    side = (it.local_x >= it.upper).view(np.int8) - (it.local_x <= it.lower).view(np.int8)
    pull = side * it.local_g
    released = (spread(pull) > 0) & (side != 0)
    narrow, wide = reduced(it.qp.comm, (np.count_nonzero(pull > 0), np.count_nonzero(released)))
    if wide < _LEAST_WIDENING * narrow:
        return False
    face = released | it.free_set()
    preconditioner.set_face(face)
    it.aim_within(face, preconditioner)
    line = it.line()
    if line.slope <= 0 or line.curvature <= 0:
        return False
    return it.try_projected_step(line.optimal, _SUFFICIENT * line.decrease(line.optimal))
