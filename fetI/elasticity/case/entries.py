"""The five kinds of entry in a case file."""

import unicodedata
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mprgp_petsc.toolkit.errors import InputError

from ..contact.obstacles import Obstacle, Plane, Round
from ..mesh.mesh import format_point
from ..mesh.regions import Selection, Slab, title
from ..solid import Material
from .table import Table, located, shown


@dataclass(frozen=True)
class MaterialEntry:
    region: Selection | None
    material: Material

    @classmethod
    def parse(cls, values: Any) -> Self:
        table = Table(values, "region", "young", "poisson")
        material = Material(table.number("young", above=0), table.number("poisson", -1, 0.5))
        return cls(_optional_region(table), material)


@dataclass(frozen=True)
class SupportEntry:
    name: str
    region: Selection
    displacements: dict[int, float]  # by axis

    @classmethod
    def parse(cls, values: Any) -> Self:
        table = Table(values, "region", "x", "y", "z", "name")
        region = _selection(table["region"])
        displacements = {axis: table.number(key) for axis, key in enumerate("xyz") if key in table}
        if not displacements:
            raise InputError("give at least one of x, y, z")
        return cls(_name(table, title(region)), region, displacements)


@dataclass(frozen=True)
class LoadEntry:
    region: Selection | None
    traction: np.ndarray
    pressure: float
    body: np.ndarray | None

    @classmethod
    def parse(cls, values: Any) -> Self:
        table = Table(values, "region", "traction", "pressure", "body")
        kind = table.one_of("traction", "pressure", "body")
        return cls(
            region=_optional_region(table) if kind == "body" else _selection(table["region"]),
            traction=table.vector(kind) if kind == "traction" else np.zeros(3),
            pressure=table.number(kind) if kind == "pressure" else 0.0,
            body=table.vector(kind) if kind == "body" else None,
        )


@dataclass(frozen=True)
class ObstacleEntry:
    name: str
    region: Selection | None
    obstacle: Obstacle

    @classmethod
    def parse(cls, values: Any) -> Self:
        table = Table(values, "region", "plane", "sphere", "cylinder", "name")
        kind, region = table.one_of("plane", "sphere", "cylinder"), _optional_region(table)
        with located(kind):
            obstacle = _plane(table[kind]) if kind == "plane" else _round(kind, table[kind])
        return cls(_name(table, title(region) if region else kind), region, obstacle)


@dataclass(frozen=True)
class ContactEntry:
    name: str
    surfaces: tuple[Selection, Selection]

    @classmethod
    def parse(cls, values: Any) -> Self:
        table = Table(values, "surfaces", "name")
        if not isinstance(table["surfaces"], list) or len(table["surfaces"]) != 2:
            raise table.refusal("surfaces", "a list of two regions")
        first, second = map(_selection, table["surfaces"])
        return cls(_name(table, f"{title(first)} / {title(second)}"), (first, second))


def _name(table: Table, default: str) -> str:
    return unicodedata.normalize("NFC", table.text("name")) if "name" in table else default


def _plane(values: Any) -> Plane:
    table = Table(values, "point", "normal")
    return Plane(table.vector("point"), table.direction("normal"))


def _round(kind: str, values: Any) -> Round:
    if kind == "sphere":
        table = Table(values, "center", "radius", "inside")
        point, axis = table.vector("center"), np.zeros(3)
    else:
        table = Table(values, "point", "axis", "radius", "inside")
        point, axis = table.vector("point"), table.direction("axis")
    return Round(point, axis, table.number("radius", above=0), table.flag("inside"))


def _optional_region(table: Table) -> Selection | None:
    return _selection(table["region"]) if "region" in table else None


def _selection(value: Any) -> Selection:
    return tuple(map(_member, value if isinstance(value, list) and value else [value]))


def _member(value: Any) -> str | Slab:
    if isinstance(value, str) or (type(value) is int and 0 <= value < 2**63):
        return str(value).strip()
    if not isinstance(value, dict):
        raise InputError(f"a region is a name, a number, a plane or a box, not {shown(value)}")
    with located("region"):
        table = Table(value, "plane", "box", "tolerance", "within")
        kind = table.one_of("plane", "box")
        with located(kind):
            name, axes, low, high = (
                _flat_slab(table[kind]) if kind == "plane" else _box(table[kind])
            )
        tolerance = table.number("tolerance", above=0) if "tolerance" in table else None
        within = _selection(table["within"]) if "within" in table else None
    name += f" in {title(within)}" if within else ""
    return Slab(name, axes, low, high, tolerance, within)


def _flat_slab(values: Any) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    plane = _plane(values)
    height = np.array([plane.point @ plane.normal])
    axes = np.flatnonzero(plane.normal)
    where = f"{'xyz'[axes[0]]} = {plane.point[axes[0]]:g}"
    name = f"plane {where if axes.size == 1 else 'through ' + format_point(plane.point)}"
    return name, plane.normal[None], height, height


def _box(values: Any) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    table = Table(values, "min", "max")
    low, high = table.vector("min", infinite=True), table.vector("max", infinite=True)
    if (low > high).any():
        raise InputError("min lies above max")
    return f"box {format_point(low)} to {format_point(high)}", np.eye(3), low, high
