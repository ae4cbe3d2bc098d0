"""What to say of things that a problem file cannot state, in place of "unknown key"."""

import re
from collections.abc import Iterable
from typing import Any

from pde_pareto.expressions.parser import folded, meant

CONTACT = (
    "A contact resistance has no key, since the state is continuous. Mesh the contact as a thin "
    "region, and give it diffusion = its thickness / its resistance per area."
)
CHOICE = (
    "A list of materials or sizes to choose from is not possible: parameters are continuous. Give "
    "the property a range, as k = [150, 400], and compare the real choices with `pde-pareto "
    "evaluate`, or run once for each with the property fixed."
)
TIME = (
    "Only steady problems are solved, so there is no time, initial value or capacity. Design for "
    "the steady state under the largest load, or give a load case for each operating point."
)
UNITS = (
    "Numbers take no units, and nothing is converted. Write all in one consistent set, such as "
    "0.005 for 5 mm, and label results in [units]. mesh.scale converts a mesh."
)
_MASS = (
    'No key takes a density. For a mass, give an output volume = "domain" with scale = the '
    "density; for weight, a body_force. There is no heat capacity: only steady problems are solved."
)
_KEYS = {
    r"(thermal_|gap_)?(contact|interface|resistance|conductance)s?(_\w+)?": CONTACT,
    r"materials?|choices?|options|one_of|catalog(ue)?|alloys?": CHOICE,
    r"(\w+_)?time(_?steps?|_\w+)?|dt|t_?(end|final|max)|steps|duration|transient|unsteady"
    r"|initial(_\w+)?|(heat_|thermal_)?capacity|specific_heat|c_?p|rho_?c_?p?": TIME,
    r"density|rho": _MASS,
    r"mass|weight": 'For a mass, give volume = "domain" with scale = the density.',
    r"yield(_\w+)?|(tensile_)?strength|allowable(_\w+)?|(max_)?stress(_limit)?": (
        'To limit the stress, give an output max = "domain" with of = "von_mises", and compare it '
        "with its limit in [constraints]."
    ),
    r"(thermal_)?expansion(_\w+)?|cte": (
        "A file holds conduction or elasticity, not both, so it has no thermal expansion. Write "
        "such a problem in UFL."
    ),
    r"conductivity|k": "The conductivity is the key diffusion, in [equation].",
    r"thickness": (
        "2D models are per unit thickness. Divide totals by a thickness, which may be a parameter, "
        "and multiply volumes by it. To vary a length within the mesh, use [stretch.NAME]."
    ),
}
_UNIT = (
    r"(?:[kMGmcµμun]?(?:m|W|N|Pa|g|J|K|s)|(?:deg|°) ?[CF]?|[℃CF%]|bar|psi|ksi|in|inch|ft|lbf?)"
    r"(?:mK|m2K)?"
)
#: A number with a unit after it.
WITH_UNIT = rf"(?<![\w.])\d[\d.]*+(?:[eE][-+]?\d+)?+\s*(?P<unit>{_UNIT})(?![A-Za-z_])"


def for_key(name: str) -> str:
    """The advice for a key that is not known, or "".

    >>> for_key("Contact-Resistance") == CONTACT, for_key("difusion")
    (True, '')
    """
    word = re.sub(r"[- ]", "_", folded(name))
    return next((text for keys, text in _KEYS.items() if re.fullmatch(keys, word)), "")


def for_expression(text: str, names: list[str], message: str) -> str:
    """The parser's message, or a better one."""
    for found in re.finditer(WITH_UNIT, text):
        if found["unit"] not in names and "Cannot read" in message and len(text) < 80:
            return f"Cannot read {text!r}. {UNITS}"
    if re.search(r"'(t|time)' is not known here", message):
        return f"{message} {TIME}"
    if re.search(r"'(T|u|(?i:temp|temperature))' is not known here", message):
        return f'{message} For coefficients that depend on the state, name it: unknown = "T".'
    return message


def is_choice(items: list[Any], names: Iterable[str]) -> bool:
    """Whether a list, where a number or bounds belong, holds things to choose from.

    >>> is_choice(["steel", "copper"], []), is_choice([167, 237, 400], []), is_choice([0, 5, 3], [])
    (True, True, False)
    """
    known = [*names, "pi", "π"]
    words = [i for i in items if isinstance(i, str) and re.fullmatch(r"[^\W\d][\w ]*", i)]
    if len(items) > 1 and len(words) == len(items):
        return not any(meant(word, known) for word in words)
    if items and all(isinstance(item, dict) for item in items):
        return True
    # A list that begins with 0, or is out of order, more likely has decimal commas.
    numbers = len(items) > 2 and all(type(item) in (int, float) and item > 0 for item in items)
    return numbers and (items in (sorted(items), sorted(items)[::-1]) or min(items) >= 10)
