"""What editors and typists make of a file, and files beyond the limits."""

import unicodedata

from problem_cases.slab import (
    GERMAN,
    HEAT,
    SQUARE,
    Case,
    case,
    copper,
    cost,
    in_equation,
    rows,
)

CASED = [("[mesh]", "[MESH]"), ("flux", "Flux"), ("steel", "Steel"), ("cold", "COLD")]
TEXTS = {
    **{
        encoding: case(HEAT, *GERMAN, mesh="german.msh", add="# 20 °C", encoding=encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")
    },
    "decomposed-umlauts": case(
        HEAT, *[(old, unicodedata.normalize("NFD", new)) for old, new in GERMAN], mesh="german.msh"
    ),
    "other-code-page": case("save it as UTF-8", ("copper", "медь"), encoding="cp1251"),
    "crlf": case(HEAT, ("\n", "\r\n")),
    "backslash": case(HEAT, mesh=r".\parts\new slab.msh"),
    "escaped-backslash": case(HEAT, mesh=r"parts\\new slab.msh"),
    "caret": case(HEAT, copper("2*k^2/2")),
    "greek-parameter": case(HEAT, ("k", "λ")),
    "keyword-parameter": case(HEAT, ("k", "lambda")),
    "letter-case": case(HEAT, *CASED, copper("ABS(K)**2"), mesh="Parts/New Slab.MSH"),
    "comma-in-a-number": case("line 14 .*not a comma", ("flux = 3", "flux = 3,5")),
    "comma-in-a-table": case("line 8 .*not a comma", ("1.5", "1,5")),
    "comma-in-bounds": case("parameters.k: .*not a comma", ("0.5, 3.5", "0,5, 3,5")),
    "comma-in-an-expression": case("diffusion.copper: .*not a comma", copper("0,5*k")),
    "comma-in-max": case("diffusion.copper: .*decimals with a point", copper("max(0,5, k)")),
    "reversed-bounds": case("parameters.k: The bounds are reversed", ("0.5, 3.5", "3.5, 0.5")),
    "infinite-bound": case("parameters.k: Give a finite number", ("3.5]", "inf]")),
    "no-advection": case(HEAT, in_equation("advection = 0")),
    "unknown-table": case(
        "equations: Unknown key. Did you mean 'equation'", ("equation", "equations")
    ),
    "unknown-key": case("boundary.hot.flx: Unknown key. Did you mean 'flux'", ("flux", "flx")),
    "unknown-option": case("covering.radios: Unknown key", add="[covering]\nradios = 0.1"),
    "unknown-method": case("Did you mean 'superset'", add='[covering]\nmethod = "supreset"'),
    "unknown-name": case("diffusion.copper: .*'kk' is not known", copper("kk")),
    "key-twice": case("line 15 .*once", ("flux = 3", "flux = 3\nflux = 4")),
    "no-quotes": case("line 20 .*in quotes", ('cost = "k"', "cost = 2*k")),
    "curly-quotes": case("line 17 .*plain quotes", ('"hot"', "\u201chot\u201d")),
    "epsilon-too-short": case("covering.epsilon: .*heat, price", add="[covering]\nepsilon = [1]"),
    "negative-radius": case("radius.k: Give a positive", add="[covering]\nradius = { k = -1 }"),
    "log-of-unknown": case("covering.log: .*Did you mean 'auto'", add='[covering]\nlog = "aut"'),
    "log-from-zero": case("log: The lower bound", ("0.5,", "0,"), add='[covering]\nlog = ["k"]'),
    "flat-trade-off": case("trade_off: Give a number above 1", add="[covering]\ntrade_off = 1"),
    "empty-file": Case(b"", "The file is empty"),
    "mesh-for-a-problem": Case(b"$MeshFormat\n4.1 0 8\n", "pde-pareto init"),
    "binary-file": Case(b"\x89HDF\r\n\x1a\n" + bytes(range(256)), "not a text file"),
}

LIMITS = {
    "power-tower": case("price.cost: .*overflows", cost("9**9**9**9")),
    "deep-parentheses": case("nested too deeply", cost("(" * 5000 + "k" + ")" * 5000)),
    "deep-calls": case("nested too deeply", cost("sin(" * 100 + "k" + ")" * 100)),
    "deep-lists": case("nested deeper", ("[0.5, 3.5]", "[" * 5000 + "]" * 5000)),
    "deep-keys": case("nested deeper", add="a." * 100_000 + "a = 1"),
    "attribute": case("Attribute access", cost("k.real")),
    "unlisted-call": case("'open' is not a known function", cost("open(k)")),
    "long-sum": case(HEAT, cost("+".join(f"sin({i}*k)" for i in range(1, 200)))),
    "longer-sum": case("too many terms", cost("+".join(["k"] * 201))),
    "large-file": case("larger than the limit", add="#" * 1_000_000),
    "many-terms": case(HEAT, copper("k**2*(1 + (k*x + sin(k)*y + exp(k)*x*y)/1e12)**60")),
    "many-regions": case("regions: .*limit", add=rows("[regions]", "r{} = 1", 1001)),
    "many-objectives": case("from 1 to 50", add=rows("[objectives]", 'j{}.cost = "k"', 49)),
    "many-parameters": case(
        "limit, 100", ("[parameters]", rows("[parameters]", "p{} = [0, 1]", 100))
    ),
    "many-unknowns": case("mesh.cells: .*limit", SQUARE, ("[4, 2]", "[100000, 100000]")),
    "many-boxes": case("larger radius", add="[covering]\nradius = 1e-12"),
}
