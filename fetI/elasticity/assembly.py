"""From a model to the arguments of `fetI.solve`."""

from .. import Contacts, Subdomain, Supports
from .model import Model


def assemble(model: Model) -> tuple[list[Subdomain], Supports, Contacts]:
    """This rank's subdomains, supports and contacts. Equal subdomains hold one stiffness."""
    subdomains = [
        # A shift leaves the span of the rigid-body motions as it is.
        Subdomain(part.solid.stiffness, part.load(), part.dofs, coordinates=part.solid.points)
        for part in model.parts
    ]
    supports = Supports(model.prescribed.dofs, model.prescribed.values)
    return subdomains, supports, Contacts(model.contact.rows, model.contact.gaps)
