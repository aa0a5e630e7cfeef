"""One numbering for the parts of the mesh over which a form integrates."""

from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from dolfinx.mesh import MeshTags

from learnreg_fem._errors import InputError

_SYMBOLS = {"cell": "dx", "exterior_facet": "ds"}


def on_shared_subdomains(form: ufl.Form) -> ufl.Form:
    """The same form, with one `subdomain_data` for all integrals of a kind.

    DOLFINx reads that of the first, while a form may mix a domain's groups with users' own tags.
    """
    integrals = []
    for kind in dict.fromkeys(integral.integral_type() for integral in form.integrals()):
        integrals += _shared(kind, form.integrals_by_type(kind))
    return ufl.Form(integrals)


def _shared(kind: str, integrals: tuple[ufl.Integral, ...]) -> list[ufl.Integral]:
    parts = [integral for integral in integrals if integral.subdomain_id() != "everywhere"]
    given = [i.subdomain_data() for i in integrals if i.subdomain_data() is not None]
    sources = list({id(data): data for data in given}.values())
    # As in DOLFINx, a bare number refers to the form's tags. A domain's numbers are not tags.
    if len(sources) != 1 or type(sources[0]) not in (MeshTags, list):
        for number in (i.subdomain_id() for i in parts if i.subdomain_data() is None):
            symbol = _SYMBOLS.get(kind)
            remedy = f"Write domain.{symbol}({number}), or give" if symbol else "Give"
            raise InputError(
                f"A form integrates over the part {number}, but its measure does not say which "
                f"that is. {remedy} the measure your MeshTags as subdomain_data."
            )
    if len(sources) < 2:
        return [i.reconstruct(subdomain_data=sources[0]) if sources else i for i in integrals]
    numbers: dict[tuple[int, int], int] = {}
    entities: list[tuple[int, Any]] = []
    renumbered = [i for i in integrals if i.subdomain_id() == "everywhere"]
    for integral in parts:
        data, old = integral.subdomain_data(), integral.subdomain_id()
        if (key := (id(data), old)) not in numbers:
            numbers[key] = len(numbers)
            found = dict(get_integration_domains(fem.IntegralType[kind], data, [old]))
            entities += [(numbers[key], found[old])] if old in found else []
        renumbered.append(integral.reconstruct(subdomain_id=numbers[key]))
    return [integral.reconstruct(subdomain_data=entities) for integral in renumbered]
