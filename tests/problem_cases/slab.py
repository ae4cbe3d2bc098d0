"""The problem file of a two-layer slab, and the edits that make a case of it."""

from typing import NamedTuple

SLAB = """\
[mesh]
file = "slab.msh"

[parameters]
k = [0.5, 3.5]

[equation]
diffusion = { steel = 1.5, copper = "k**2" }

[boundary.cold]
value = 20

[boundary.hot]
flux = 3

[objectives.heat]
mean = "hot"

[objectives.price]
cost = "k"
"""
#: At k = 2, the layers' resistances are in series.
HEAT = 20 + 3 * (1 / 1.5 + 1 / 4)


class Case(NamedTuple):
    content: bytes
    #: The first objective, or a pattern of the error message.
    expected: float | str
    #: A pattern of the one warning that goes with an answer.
    warning: str = ""


def case(expected, *edits, mesh="slab.msh", add="", encoding="utf-8", text=SLAB, warning=""):
    text = text.replace("slab.msh", mesh) + add
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new)
    return Case(text.encode(encoding), expected, warning)


def in_mesh(line):
    return "\n[parameters]", f"{line}\n[parameters]"


def in_equation(line):
    return "[equation]", f"[equation]\n{line}"


def rows(header, line, count):
    return "\n".join([header, *map(line.format, range(count))])


def copper(expression):
    return '"k**2"', f'"{expression}"'


def cost(expression):
    return 'cost = "k"', f'cost = "{expression}"'


GERMAN = [("steel", "Stahl"), ("copper", '"Kupfer grün"'), ("cold", "Kühler"), ("hot", "heiß")]
CONDITIONS = (
    '[regions]\nsteel = "x < 1"\ncopper = "x > 1"\n[faces]\ncold = "x == 0"\nhot = "x >= 2"'
)
SQUARE = 'file = "slab.msh"', "rectangle = [[0, 0], [2, 1]]\ncells = [4, 2]"
