"""Equalities and inequalities: the standard form, the choice among methods, and their outcome.

`solver` sets up, `plan` orders the `stages`, and `judge` decides on their points.
"""

from .settings import SMALBESettings
from .solver import SMALBE
