"""Outputs, formulas and constraints, and the slips that give a plausible wrong number."""

from problem_cases.slab import HEAT, case, cost, in_mesh

OUTPUT = '[outputs.top]\nmean = "hot"\n'


def formula(text, more=""):
    return 'mean = "hot"\n\n', f'formula = "{text}"\n{more}\n{OUTPUT}'


def limit(text):
    return f'{OUTPUT}[constraints]\ncool = "{text}"'


def fixed(*lines):
    return "k = [", "\n".join([*lines, "k = ["])


QUESTIONS = {
    "formula": case((HEAT - 20) / 2, formula("(top - 20) / k")),
    "scaled-formula": case(-2 * HEAT + 4, formula("top", 'scale = "-k"\ncost = "k**2"')),
    "outputs-of-outputs": case(
        HEAT**0.5 * 3,
        formula("root*s"),
        fixed("s = 3"),
        add='[outputs.root]\nformula = "sqrt(top)"',
    ),
    "output-as-objective": case(HEAT, formula("top"), ("objectives.heat", "objectives.top")),
    "one-objective": case(HEAT, ("objectives.price", "outputs.price"), add=limit("price <= 3")),
    "unknown-output": case("heat.formula: .*Did you mean 'top'", formula("tpo")),
    "circular-outputs": case(
        "outputs.[ab]: .*circular",
        formula("a + top"),
        add='[outputs.a]\nformula = "b"\n[outputs.b]\nformula = "a*k"',
    ),
    "objective-in-a-formula": case("objectives.heat: .*objective 'price'", formula("price")),
    "output-in-a-cost": case("price.cost: .*output top, write a formula", cost("top"), add=OUTPUT),
    "output-named-as-parameter": case("outputs.k: A parameter", add='[outputs.k]\nmean = "hot"'),
    "output-named-as-objective": case("outputs.heat: An obj", add='[outputs.heat]\nmean = "hot"'),
    "output-without-table": case("outputs.top: Give a table", add='[outputs]\ntop = "k"'),
    "constraint-without-comparison": case("constraints.cool: .*comparison", add=limit("top - 3")),
    "constraint-with-one-sign": case("constraints.cool: .*==", add=limit("top = 3")),
    "constraint-with-or": case("constraints.cool: ", add=limit("top < 3 or k > 1")),
    "constraint-of-nothing": case("constraints.cool: .*does not depend", add=limit("1 <= 2")),
    "unknown-in-constraint": case("constraints.cool: .*'prise' is not", add=limit("prise <= 2")),
    "fixed-formulas": case(
        HEAT, fixed('s = "a*b"', 'a = "b/6"', "b = 3"), ("1.5", '"s"'), ("3.5]", '"b + a"]')
    ),
    "circular-parameters": case(
        "parameters.a: .*circular: a uses b, which uses a", fixed('a = "b"', 'b = "2*a"')
    ),
    "fixed-formula-of-free": case("parameters.a: .*k is free", fixed('a = "2*k"')),
    "fixed-formula-undefined": case("parameters.a: .*divides by", fixed('a = "1/b"', "b = 0")),
    # Half of the flux leaves at the joint, and the other half through the steel.
    "transfer-inside": case(
        20 + 1 + 3 / 4,
        in_mesh('inner_facets = "keep"'),
        add="[boundary.joint]\ntransfer = 1.5\nambient = 20",
        warning="joint.transfer: .*no contact resistance",
    ),
    # With T at the hot face: 3 - T = (T - 20) / (1 + 1/1.5 + 1/4).
    "ambient-forgotten": case(
        (3 * 23 / 12 + 20) / (1 + 23 / 12),
        ("value = 20", "transfer = 1\nambient = 20"),
        ("flux = 3", "flux = 3\ntransfer = 1"),
        warning="hot.transfer: .*no ambient, so that is 0 here, unlike on the face 'cold'",
    ),
}
