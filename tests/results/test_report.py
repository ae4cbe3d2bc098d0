"""report.html in a real browser that has no network, at a desktop's width and a phone's."""

import contextlib
import csv
import io
import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import studies
from fronts import distances, wells, with_error_bars

import pde_pareto as pp
from pde_pareto.cli.main import main
from pde_pareto.continuation.grid import Grid
from pde_pareto.decision.front import overview
from pde_pareto.decision.labels import Labels
from pde_pareto.results.folder import read_results
from pde_pareto.results.record import Results
from pde_pareto.results.report import write_report
from pde_pareto.results.summary import plain, summarise

HOSTILE = ["<script>window.broken = 1</script>", "<b>$x^2$</b> &amp; {{data}} %{y} <!-- 'ü'"]
DEVICES = {
    "desktop": {"viewport": {"width": 1300, "height": 1000}},
    "phone": {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True},
}


@contextlib.contextmanager
def opened(browser, folder, device="desktop"):
    """Any console error or request fails the test."""
    page, complaints = browser.new_page(offline=True, **DEVICES[device]), []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
    own = "file:", "data:", "blob:"
    page.on("request", lambda it: it.url.startswith(own) or complaints.append(it.url))
    page.set_default_timeout(90_000)
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    page.is_phone = device == "phone"
    yield page
    page.close()
    assert not complaints


@pytest.fixture(scope="module")
def fin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fin")
    (folder / "fin.toml").write_text(studies.FIN)
    assert main(["run", str(folder / "fin.toml"), "--out", str(folder / "it's out")]) == 0
    return read_results(folder / "it's out")


@pytest.fixture(scope="module", params=DEVICES)
def loaded(request, browser, fin):
    with opened(browser, fin.folder, request.param) as page:
        yield page


@pytest.fixture
def page(loaded):
    yield loaded
    loaded.evaluate("""() => {
        for (const input of byId("limits").querySelectorAll("input")) input.value = "";
        Object.assign(table, { column: objectives[1], sign: 1, length: 10 });
        [state.pinned, byId("spread").checked] = [[], true];
        return Promise.all([readLimits(), emit("pinned")]);
    }""")


def press(page, target):
    target = page.locator(target) if isinstance(target, str) else target
    (target.tap if page.is_phone else target.click)()


def numbers(page, selector):
    return np.array(page.eval_on_selector_all(f"{selector} data", "a => a.map(b => +b.value)"))


def table_of(covering):
    """In the order of the page's table."""
    return np.hstack([covering.values, covering.outputs, covering.points])


def shown_box(page, covering):
    k, n = len(covering.objective_names), len(covering.parameter_names)
    (box,) = np.flatnonzero((covering.points == numbers(page, "#numbers")[k : k + n]).all(axis=1))
    return box


def wait_for_selection(page, boxes):
    page.wait_for_function(
        "(boxes) => String(state.selection) === String(boxes)", arg=boxes.tolist()
    )
    for view in ("front", "space"):
        traces = f"byId('{view}').data.filter((trace) => trace.hoverinfo !== 'skip')"
        assert sorted(page.evaluate(f"{traces}.flatMap((trace) => trace.customdata)")) == [*boxes]


def run(command, results):
    """What a command from the page prints as JSON, when it is run beside the folder."""
    with contextlib.chdir(results.folder.parent), contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*shlex.split(command)[1:], "--json"]) == 0
    return json.loads(out.getvalue())


def pixel(page, view, x, y):
    return page.evaluate(
        """([id, x, y]) => {
            const plot = document.getElementById(id);
            plot.scrollIntoView({ block: "center" });
            const box = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [view, x, y],
    )


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_units_reach_the_table_and_the_summary(fin):
    header = (fin.folder / "points.csv").read_text().splitlines()[0]
    assert header.startswith("t [m],h [W/(m2 K)],mass [kg],cost,root [degC],hottest [degC],")
    assert fin.summary["units"]["mass"] == fin.covering.units["mass"] == "kg"
    assert pp.plot.front(fin.covering).axes[0].get_xlabel() == "mass [kg]"
    (part,) = fin.summary["part"]
    assert part["peak"] == pytest.approx(fin.summary["knee"]["outputs"]["hottest"], rel=1e-4)


def test_it_opens_with_the_answer(page, fin):
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert "subject to hottest ≤ 26 degC" in page.inner_text("#question")
    assert page.inner_text("#proof").startswith("It is proved") and fin.covering.complete
    assert page.evaluate("byId('pictures').firstChild.naturalWidth") > 500
    assert page.locator("#pictures img").bounding_box()["y"] < page.viewport_size["height"]

    values, front = fin.covering.values, fin.covering.values[fin.covering.nondominated]
    recommended = numbers(page, "#recommended .objective").reshape(3, -1).T
    assert (recommended[0] == values[fin.knee]).all() and shown_box(page, fin.covering) == fin.knee
    assert recommended.min(axis=0) == pytest.approx(front.min(axis=0))
    press(page, page.locator("#recommended button").last)
    assert (values[shown_box(page, fin.covering)] == recommended[-1]).all()
    # Mass and cost both grow with the thickness. The temperature falls as either is spent.
    assert [page.text_content(f"#front .{a}title") for a in "xy"] == ["cost", "root [degC]"]


def test_a_trade_off_is_given_for_a_step_within_the_front(page, fin):
    rows = page.locator("#numbers tr", has_text=" less ").all_inner_texts()
    front, weights = fin.covering.values[fin.covering.nondominated], fin.covering.multipliers
    names, weights = fin.covering.objective_names, weights[fin.knee]
    assert rows
    for step, *_, name, price in (row.removesuffix(" kg").split() for row in rows):
        i = names.index(name)
        assert 0.009 < float(step) / np.ptp(front[:, i]) < 0.11
        assert float(price) == pytest.approx(
            float(step) * weights[i] / weights[weights > 0][0], 0.01
        )


def test_the_panel_and_the_command_follow_typed_limits(page, fin):
    covering = fin.covering
    page.get_by_label("mass [kg] at least").fill("1.5")
    page.get_by_label("h [W/(m2 K)] at most").fill("14")
    within = np.flatnonzero((covering.values[:, 0] >= 1.5) & (covering.points[:, 1] <= 14))
    wait_for_selection(page, within)
    box = shown_box(page, covering)
    assert box in within and "within the limits" in page.inner_text("#design-title")
    picked = run(page.inner_text("#command"), fin)["parameters"]
    assert [*picked.values()] == pytest.approx(covering.points[box], rel=0.2)
    press(page, "#copy")
    assert page.evaluate("String(getSelection())").split() == page.inner_text("#command").split()

    page.get_by_label("mass [kg] at most").fill("1")
    wait_for_selection(page, within[:0])
    assert "No design" in page.inner_text("#design-title") and page.is_disabled("#download")
    assert page.get_by_label("mass [kg] at most").get_attribute("aria-invalid") == "true"
    press(page, "#reset")
    wait_for_selection(page, np.arange(len(covering)))


def test_a_point_is_chosen_by_touch_mouse_or_keyboard(page, fin):
    covering = fin.covering
    box = np.flatnonzero(covering.nondominated)[covering.values[covering.nondominated, 2].argmin()]
    place = pixel(page, "front", *covering.values[box, 1:])
    if page.is_phone:
        page.touchscreen.tap(*place)
    else:
        page.mouse.move(*place)
        page.wait_for_selector("#front .hovertext:has-text('degC')")
        page.mouse.click(*place)
    page.wait_for_function("() => state.chosen")
    before = covering.values[shown_box(page, covering)]
    assert before[1:] == pytest.approx(covering.values[box, 1:], rel=0.03)
    page.focus("#front")
    for _ in range(5):
        page.keyboard.press("ArrowLeft")
    after = covering.values[shown_box(page, covering)]
    assert after[1] < before[1] - 0.1
    picked = run(page.inner_text("#command"), fin)["objectives"]
    assert [*picked.values()] == pytest.approx(after, rel=1e-3)


def test_axes_colours_and_the_legend(page, fin):
    page.locator("#space-axes select").last.select_option("hottest")
    assert page.text_content("#space .xtitle") == "hottest [degC]"
    page.locator("#space-axes select").last.select_option("t")
    page.select_option("#colour", "active constraints")
    press(page, page.locator("#legend input").last)
    wait_for_selection(page, np.flatnonzero(fin.labels.active[:, 0]))
    page.select_option("#colour", "dominance")
    wait_for_selection(page, np.arange(len(fin.covering)))


def test_a_drag_along_an_axis_sets_a_limit_and_a_click_lifts_it(page, fin):
    track = page.locator("#parallel .track").nth(4)
    track.scroll_into_view_if_needed()
    box = track.bounding_box()
    drag(page, *[(box["x"] + 12, box["y"] + share * box["height"]) for share in (0.5, 1.02)])
    page.wait_for_function("() => state.limits.size")
    most = float(page.get_by_label("t [m] at most").input_value())
    assert most == pytest.approx(1.25, abs=0.02)
    wait_for_selection(page, np.flatnonzero(fin.covering.points[:, 0] <= most))
    press(page, track)
    wait_for_selection(page, np.arange(len(fin.covering)))


def test_the_table_sorts_and_downloads(page, fin):
    page.get_by_label("mass [kg] at most").fill("2")
    within = np.flatnonzero(fin.covering.values[:, 0] <= 2)
    wait_for_selection(page, within)
    expected = table_of(fin.covering)[within]
    page.locator("#designs thead").get_by_text("hottest").focus()
    for order in (1, -1):
        page.keyboard.press("Enter")  # the second time, the focus has outlived the redrawing
        rows = numbers(page, "#designs").reshape(10, -1)
        assert [*rows[[0, -1], 3]] == [expected[:, 3].min(), expected[:, 3].max()][::order]
    press(page, "#spread")
    press(page, "#more")
    rows = numbers(page, "#designs").reshape(20, -1)
    assert (rows[:, 3] == np.sort(expected[:, 3])[::-1][:20]).all()
    press(page, page.locator("#designs").get_by_text("Show").nth(4))
    assert (table_of(fin.covering)[shown_box(page, fin.covering)] == rows[4]).all()
    with page.expect_download() as download:
        press(page, "#download")
    header, *lines = csv.reader(download.value.path().read_text().splitlines())
    assert header[:3] == ["t [m]", "h [W/(m2 K)]", "mass [kg]"]
    assert sorted(np.array(lines, float)[:, [2, 3, 4, 5, 0, 1]].tolist()) == sorted(
        expected.tolist()
    )


def test_three_designs_are_pinned_and_compared(page, fin):
    pins, rows = page.locator("#designs").get_by_text("Pin"), numbers(page, "#designs")
    press(page, "#pin")
    for row in (0, 9):
        press(page, pins.nth(row))
    compared = numbers(page, "#compared .objective").reshape(3, 3).T
    assert (compared == [fin.covering.values[fin.knee], *rows.reshape(-1, 6)[[0, 9], :3]]).all()
    change = page.locator("#compared .objective td small").last.inner_text().replace("\u2212", "-")
    assert float(change) == pytest.approx(compared[2, 2] - compared[0, 2], rel=0.01)
    assert pins.nth(3).is_disabled()
    press(page, page.locator("#compared button").first)
    assert len(numbers(page, "#compared .objective")) == 6 and pins.nth(3).is_enabled()


def test_what_if_solves_the_reduced_model(page, fin):
    def check(verdict):
        u = np.array(page.evaluate("trial.numbers.slice(0, n)"))
        expected = np.append(fin.model.values(u), fin.model.outputs(u))
        assert numbers(page, "#trial") == pytest.approx(expected, rel=1e-9)
        assert page.inner_text("#verdict").startswith(verdict)
        mark = page.evaluate("byId('against').layout.shapes[0]")
        assert [mark["xanchor"], mark["yanchor"]] == pytest.approx(expected[1:3])
        return u

    def enter(*point):
        for field, value in zip(page.locator("#sliders [type=number]").all(), point, strict=True):
            field.fill(str(value))
            field.press("Enter")

    press(page, "#try-shown")
    assert (check("On the front") == fin.covering.points[fin.knee]).all()
    slider = page.locator("#sliders [type=range]").last
    slider.press("Home")
    assert check("Not allowed. It breaks cool")[1] == 0.5
    press(page, slider)  # in its middle, which on a logarithmic axis is the geometric mean
    assert page.evaluate("trial.numbers[1]") == pytest.approx(10**0.5, rel=0.05)
    enter(99, 20)
    assert [*check("Behind the front")] == [2, 20]
    evaluated = run(page.inner_text("#trial-command"), fin)["objectives"]
    assert [*evaluated.values()] == pytest.approx(numbers(page, "#trial")[:3], rel=1e-9)
    press(page, "#pin-trial")
    press(page, "#improve")
    better = fin.model.values(check("On the front"))
    assert (better <= numbers(page, "#compared .objective") + 1e-9).all()


def test_brushes_and_hostile_names(browser, tmp_path):
    toy = wells()
    model = pp.FunctionModel(
        toy.values, toy.jacobian, toy.lower, toy.upper, objective_names=HOSTILE
    )
    covering = replace(pp.cover(model, radius=0.04), units={"u1": HOSTILE[0]})
    model.history, y = [(1, 300.0), (2, 7.0), (3, 0.4)], covering.points[:, 1]
    pp.write_results(tmp_path, covering, model=with_error_bars(model, 0.0123), plots=False)
    with opened(browser, tmp_path) as page:
        assert [page.text_content(f"#front .{axis}title") for axis in "xy"] == HOSTILE
        axes = page.locator("#parallel p").all_text_contents()
        assert axes == [*HOSTILE, f"u1 [{HOSTILE[0]}]", "u2"]
        for place in ("#question", "#recommended", "#numbers", "#limits", "#designs"):
            assert all(name in page.inner_text(place) for name in HOSTILE)
        page.mouse.move(*pixel(page, "front", *covering.values[0]))
        assert HOSTILE[1] in page.text_content("#front .hovertext")
        assert page.evaluate("window.broken") is None and "± 0.013" in page.inner_text("#numbers")
        assert page.evaluate("byId('convergence').data[0].y") == [300, 7, 0.4]
        assert covering.guarantees.sampled[0] in page.inner_text("#claims")
        assert "not ruled out" in page.inner_text("#proof")
        assert "need a reduced model" in page.inner_text("#what-if-hint")
        assert page.is_hidden("#what-if") and page.is_hidden("#part")

        # A brush around the ridge fills the fields, and becomes a limit for pick.
        drag(page, pixel(page, "space", -0.3, -0.5), pixel(page, "space", 1.3, 0.5))
        wait_for_selection(page, ridge := np.flatnonzero(abs(y) < 0.5))
        assert float(page.get_by_label("u2 at most").input_value()) == pytest.approx(0.5, abs=0.02)
        band, track = (
            page.locator(f"#parallel .{a}").last.bounding_box() for a in ("band", "track")
        )
        assert band["height"] / track["height"] == pytest.approx(1 / 3, abs=0.02)
        limits = [a.removeprefix("--where=") for a in shlex.split(page.inner_text("#command"))[3:]]
        assert pp.pick(covering, where=limits).box in ridge and "saddle" in page.inner_text(
            "#numbers"
        )


def test_load_cases_one_parameter_and_no_boxes(browser, tmp_path):
    (tmp_path / "beam.toml").write_text(studies.BEAM)
    options = "--full", "--radius", "0.3", "--out", str(tmp_path / "beam")
    assert main(["run", str(tmp_path / "beam.toml"), *options]) == 0
    assert main(["plot", str(tmp_path / "beam"), "--format", "svg"]) == 0  # which keeps the part
    with opened(browser, tmp_path / "beam", "phone") as page:
        assert page.inner_text("#cases [aria-pressed=true]") == "bent"
        before = page.get_attribute("#pictures img:visible", "src")
        press(page, "#cases >> text=pulled")
        assert page.get_attribute("#pictures img:visible", "src") != before
    pp.write_results(tmp_path, pp.cover(distances([[5.0]]), constrained=False), plots=False)
    with opened(browser, tmp_path) as page:
        assert "The covering is empty" in page.inner_text("#notice") and page.is_hidden("#explorer")


def test_a_million_boxes_of_twelve_parameters_fit_in_ten_megabytes(browser, tmp_path):
    model = distances(np.eye(3, 12), 0, 1)
    grid, square = Grid.of(model, 0.0005), np.indices((1000, 1000)).reshape(2, -1).T
    indices = np.pad(square, [(0, 0), (0, 10)])
    points = (indices + 0.5) / 1000
    covering = replace(
        pp.cover(model, radius=0.5, starts=1),
        **{
            "grid": grid,
            "indices": indices,
            "points": points,
            "constraints": None,
            "outputs": None,
        },
        values=np.column_stack([points[:, :2], 2 - points[:, :2].sum(axis=1)]),
        multipliers=np.full((10**6, 3), 1 / 3),
        converged=np.ones(10**6, bool),
    )
    vars(covering).update(nondominated=covering.converged, component=np.zeros(10**6, int))
    labels = Labels(np.zeros(10**6, np.int8), np.zeros(10**6, np.int8), covering.multipliers)
    summary = plain(summarise(covering, model, labels))
    results = Results(tmp_path, covering, None, labels, 500_500, summary)
    write_report(tmp_path / "report.html", results, overview(covering, None))
    assert (tmp_path / "report.html").stat().st_size < 10e6
    with opened(browser, tmp_path, "phone") as page:
        assert "of the 1,000,000 designs" in page.inner_text("#thinning")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        kept = np.array(page.evaluate("parameters.slice(0, 2).map(({ exact }) => [...exact])"))
        assert np.histogram2d(*kept, bins=50)[0].all()  # no holes
        assert numbers(page, "#recommended .objective").min() == covering.values.min()
