"""Outcome models. To add one, subclass `Family` and list it here."""

from .._study import Response
from .base import Family
from .cox import Cox
from .linear import Linear
from .logistic import Logistic
from .poisson import Poisson

FAMILIES: dict[str, type[Family]] = {
    name: family for family in (Linear, Logistic, Cox, Poisson) for name in (family.name, *family.aliases)
}


def family_for(response: Response, name: str | None, ties: str) -> Family:
    """The named family, or the one that the outcome suggests."""
    family: type[Family]
    if name is not None:
        family = FAMILIES[name]
    elif response.event is not None:
        family = Cox
    else:
        family = Linear if response.binary is None else Logistic
    family.check(response)
    return family(response, ties)
