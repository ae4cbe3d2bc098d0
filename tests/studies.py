"""Small problem files for the tests of pictures and the report."""

#: With a shape, a peak, a constraint and units.
FIN = """
[mesh]
rectangle = [[0, 0], [2, 1]]
cells = [8, 4]
degree = 2

[parameters]
t = [0.5, 2]
h = [0.5, 20]

[stretch.width]
axis = "y"
between = [0, 1]
length = "t"

[equation]
unknown = "T"
unit = "degC"
diffusion = 3

[boundary.left]
power = 10

[boundary.top]
transfer = "h"
ambient = 20

[outputs.hottest]
max = "domain"

[objectives]
mass = { volume = "domain" }
cost = { cost = "t + h/10" }
root = { mean = "left" }

[constraints]
cool = "hottest <= 26"

[units]
x = "m"
t = "m"
h = "W/(m2 K)"
hottest = "degC"
root = "degC"
mass = "kg"

[covering]
radius = { t = 0.04, h = 0.04 }
log = ["h"]
"""

#: Not affine in the spot's place, and with a fixed value that depends on a parameter.
SPOT = """
[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [6, 6]

[parameters]
c = [0.3, 0.7]
g = [0.1, 1]

[equation]
diffusion = "1 + exp(-4*(x - c)**2)"
source = 5

[boundary.left]
value = "g"

[outputs]
coldest = { min = "right" }

[objectives]
work = { compliance = true }
price = { formula = "sqrt(coldest) / g + c" }
"""

#: A cantilever whose depth is a parameter, in two load cases.
BEAM = """
[mesh]
rectangle = [[0, 0], [4, 1]]
cells = [8, 2]
degree = 2

[parameters]
depth = [0.5, 2]

[stretch.depth]
axis = "y"
between = [0, 1]
length = "depth"

[elasticity]
plane = "stress"
young = 1000
poisson = 0

[boundary.left]
clamped = true

[cases.pulled.boundary.right]
force = [6, 0]

[cases.bent.boundary.right]
force = [0, -1]

[outputs.stress]
max = "domain"
of = "von_mises"
case = "bent"
unit = "Pa"

[objectives]
mass = { volume = "domain" }
sag = { mean = "right", component = "y", case = "bent", scale = -1 }
"""
