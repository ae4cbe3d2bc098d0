"""Equations, conditions and objectives, of both families."""

from functools import partial

from problem_cases.slab import (
    HEAT,
    SLAB,
    case,
    copper,
    cost,
    in_equation,
)

NO_VALUE = "value = 20", "flux = -3"

PHYSICS = {
    "singular": case("singular.*no Dirichlet value", NO_VALUE),
    "singular-at-a-bound": case(
        "singular.*at k = 0.5", NO_VALUE, in_equation('reaction = "k - 0.5"')
    ),
    "sign-change": case("copper: It is -0.5 at k = 0.5.*change sign", copper("k - 1")),
    "narrow-sign-change": case("copper: It is -.*k = 1.[23]", copper("(k - 1.3)**2 - 1e-5")),
    "sign-change-in-space": case("copper: It is -.*x = 1", copper("k*(x - 1.5)")),
    "transfer-changes-sign": case("hot.transfer: It is -0.5", ("flux = 3", 'transfer = "k - 1"')),
    "resonance": case("singular", in_equation('reaction = "1 - k"')),
    "pole": case("price.cost: It is inf at k = 2", cost("1/(k - 2)")),
    "undefined": case("price.cost: It is nan at k = 0.5", cost("sqrt(k - 1)")),
    "not-affine": case(HEAT, copper("k**2*exp((k - 2)*x)")),
    "constant-cost": case("'price' does not depend on the free parameters", cost("3")),
    "constant-mean": case("'heat' does not depend on the free parameters", ('"hot"', '"steel"')),
    "unused-parameter": case("parameters.h: Nothing uses", ("k = [", "h = [1, 2]\nk = [")),
    "no-free-parameter": case("No parameter is free", ("[0.5, 3.5]", "2")),
    "equal-bounds": case(HEAT, ("k = [", "s = [1.5, 1.5]\nk = ["), ("steel = 1.5", 'steel = "s"')),
    "parameter-named-x": case("parameters.x: .*another name", ("k = [", "x = 1\nk = [")),
    "coordinate-in-cost": case("price.cost: .*coordinate x", cost("k*x")),
    "value-and-flux": case(
        "cold.flux: A face with a value", ("value = 20", "value = 20\nflux = 1")
    ),
    "flux-under-a-value": case("flux: This has no effect", add="[boundary.boundary]\nvalue = 20"),
    "two-values": case("another value", add="[boundary.boundary]\nvalue = 21"),
    "ambient-alone": case("hot.ambient: .*Give transfer", ("flux = 3", "ambient = 3")),
    "two-kinds": case("not track and mean", ("mean =", "track = 1\nmean =")),
    "no-objective": case("objectives: Give from 1", (SLAB[SLAB.index("[objectives") :], "")),
    "no-work": case(
        "no source, flux", ("flux = 3", "value = 0"), ('mean = "hot"', "compliance = true")
    ),
    "incomplete-target": case("heat.track: Give a number for k", ('mean = "hot"', "track = {}")),
}

BAR = """\
[mesh]
file = "slab.msh"

[parameters]
E = [100e9, 300e9]

[elasticity]
plane = "stress"
young = "E"
poisson = 0.3

[faces]
mirrors = "x == 0 or y == 0"
side = "y == 1"

[boundary.mirrors]
roller = true

[boundary.hot]
traction = [1e8, 0]

[objectives.stretch]
mean = "hot"
component = "x"
"""
#: Of a bar of length 2 under a uniaxial stress of 1e8, at E = 200e9.
STRETCH = 1e-3
PULL = "traction = [1e8, 0]"
STRAIN = '"stress"', '"strain"'
SOLID = [('plane = "stress"', ""), ("or y == 0", "or y == 0 or z == 0"), ("1e8, 0", "1e8, 0, 0")]
WIDTH = 'mean = "hot"\ncomponent = "x"', 'mean = "side"\ncomponent = "y"'
WORK = WIDTH[0], "compliance = true"
CLAMPED = [("[boundary.mirrors]\nroller", "[boundary.cold]\nclamped"), ("0.3", "0")]
bar = partial(case, text=BAR)

ELASTICITY = {
    "plane-stress": bar(STRETCH),
    "plane-stress-narrows": bar(-0.3 * STRETCH / 2, WIDTH),
    "plane-strain": bar((1 - 0.3**2) * STRETCH, STRAIN),
    "plane-strain-narrows": bar(-0.3 * 1.3 * STRETCH / 2, STRAIN, WIDTH),
    "solid-narrows": bar(-0.3 * STRETCH / 2, *SOLID, WIDTH, mesh="tetrahedra.msh"),
    "pressure": bar(-STRETCH, (PULL, "pressure = 1e8")),
    "spring": bar(STRETCH / 2, (PULL, f"{PULL}\nspring = 100e9"), ("0.3", "0")),
    "work-of-a-traction": bar(1e8 * STRETCH, WORK),
    "two-materials": bar(
        1e8 / 50e9 + STRETCH / 2, ('"E"', '{ steel = 50e9, copper = "E" }'), *CLAMPED
    ),
    "displacement-by-parameter": bar(-0.3, (PULL, 'displacement = { x = "E/1e11" }'), WIDTH),
    "no-support": bar("singular: nothing holds the body", ("roller = true", "")),
    "too-few-rollers": bar("singular.*rigid motions", (" or y == 0", "")),
    "slanted-roller": bar(
        "normal to none",
        ('"x == 0 or y == 0"', '"outer"'),
        ('"y == 1"', '"inner"'),
        mesh="ring.msh",
    ),
    "incompressible": bar("poisson: It is 0.5", ("0.3", "0.5")),
    "no-plane-model": bar("elasticity.plane: This key is missing", SOLID[0]),
    "traction-too-short": bar("hot.traction: .*each of x, y, z", *SOLID[:2], mesh="tetrahedra.msh"),
    "mean-of-a-vector": bar("stretch.component: This key is missing", ('component = "x"', "")),
    "load-on-a-clamp": bar("hot.traction: This has no effect", (PULL, f"{PULL}\nclamped = true")),
    "both-families": bar("exactly one of the tables", add="[equation]\ndiffusion = 1"),
}
