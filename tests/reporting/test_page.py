"""The page as a planner reads it, and its pictures."""

import html
import pathlib
import re
import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import pisjax as pj
from pisjax.reporting.svg import picture
from tests import synthetic
from tests.reporting.test_report import Page

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

LONG = "Leukocyte-reduced irradiated red cell concentrate in additive solution, group "


def titled(text):
    return picture(lambda ax: ax.set_title(text), "one", "A title", (5, 3))


def texts(svg):
    return [html.unescape(text) for text in re.findall(r"<text[^>]*>([^<]*)</text>", svg)]


def test_a_picture_changes_no_setting_that_another_thread_has():
    """What is set while it draws, as by another thread, must not be undone."""
    with matplotlib.rc_context():
        before, seen = dict(matplotlib.rcParams), {}

        def draw(ax):
            seen.update(matplotlib.rcParams)
            matplotlib.rcParams["lines.linewidth"] = 7

        picture(draw, "one", "Nothing", (5, 3))
        assert seen == before and matplotlib.rcParams["lines.linewidth"] == 7


def test_a_picture_is_the_same_whatever_the_users_svg_and_tex_settings():
    usual = titled("Stock")
    with matplotlib.rc_context({"svg.fonttype": "path", "svg.hashsalt": "x"}):
        assert titled("Stock") == usual
    with matplotlib.rc_context({"text.usetex": True}):
        assert "Stock" in texts(titled("Stock"))


@pytest.mark.parametrize(
    "label", ['a id="b" url(#c) href="#d" xmlns="e"', "赤血球Ｏ型", "<b> & 😀"]
)
def test_a_label_is_drawn_as_it_is_and_with_no_warning(label):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert label in texts(titled(label))


@pytest.mark.slow
@pytest.mark.parametrize("has_fonts", [True, False])
def test_a_plot_of_a_japanese_site(pisjax, monkeypatch, has_fonts):
    from matplotlib.font_manager import fontManager

    if not has_fonts:
        own = [font for font in fontManager.ttflist if font.name == "DejaVu Sans"]
        monkeypatch.setattr(fontManager, "ttflist", own)
    pathlib.Path("s.csv").write_text("site,demand_a,demand_b\n東京,6,4\n", encoding="utf-8")
    result = pisjax("tradeoff s.csv --losses 1% --method smooth-ph --plot curve.png")
    assert result.exit_code == 0 and "Glyph" not in result.stderr


@pytest.fixture(scope="module")
def found():
    """A tightened plan with no costs, whose records rise, so that a warning has advice."""
    counts = np.random.default_rng(0).poisson(np.linspace([7, 5], [11, 7], 364)).T
    dates = synthetic.START + np.arange(364).astype("timedelta64[D]")
    records = {"date": dates, "demand_a": counts[0], "demand_b": counts[1]}
    goals = pj.Costs(supply_a=1, supply_b=1), pj.Targets(loss=0.01)
    return pj.plan(records, *goals, bounds=pj.Bounds(min_supply_b=4), shelf_life=4)


@pytest.fixture(scope="module")
def page(found, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "plan.html"
    pj.report(found, path)
    return path


@pytest.mark.slow
def test_the_page_leads_with_whole_units_a_week(found, page):
    first = re.search(r"<dd>(.*?)<small>(.*?)<", page.read_text(encoding="utf-8"))
    assert first[1] == str(int(7 * found.plan.system.supply_a) + 1) and "a week" in first[2]


@pytest.mark.slow
def test_the_page_has_no_cost_unless_one_was_given(page):
    assert re.findall(r".*\bcosts?\b.*", Page(page).text, re.I) == []


@pytest.mark.slow
def test_the_page_names_no_flag_field_or_solver_term(page):
    text = Page(page).text.split("break-before: page;")[-1]
    assert "A trend makes this history a poor guide" in text
    terms = r"--[a-z]+|\b[a-z]+_[ab]\b|converged|infeasible|at order|trusted digits|method:"
    assert re.findall(terms, text, re.I) == []


@pytest.fixture
def drawn(monkeypatch):
    """Each figure that Matplotlib is asked to make."""
    figures, make = [], Figure.__init__

    def kept(figure, *arguments, **keywords):
        make(figure, *arguments, **keywords)
        figures.append(figure)

    monkeypatch.setattr(Figure, "__init__", kept)
    return figures


@pytest.mark.slow
def test_the_chosen_target_is_the_users(found, drawn):
    pj.report(found)
    lines = {x.get_label(): x.get_xdata()[0] for figure in drawn for x in figure.axes[0].lines}
    assert lines["chosen target"] == 0.01 > found.plan.targets.loss
    assert lines["tightened for this plan"] == found.plan.targets.loss


@pytest.mark.slow
@pytest.mark.parametrize(
    "types", [(LONG + "O-", LONG + "A-"), ("赤血球" * 9 + "Ｏ", "赤血球" * 9 + "Ａ")]
)
def test_long_names_leave_the_pictures_whole(found, drawn, types):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # of a missing glyph, or of a layout that collapsed
        text = pj.report(found, types=types)
    assert len(drawn) == 7 and all(x.axes[-1].get_position().width > 0.7 for x in drawn)
    assert types[0] in text and max(map(len, texts(text))) < 45
    assert len({x for x in texts(text) if x.startswith("stock of")}) == 2


@pytest.mark.slow
def test_the_page_names_a_site_that_has_no_plan(pisjax):
    days = synthetic.START + np.arange(100).astype("timedelta64[D]")
    counts = np.random.default_rng(0).poisson(16, 100)
    rows = (
        f"{d},{s},{k * n}\n"
        for s, k in (("huge", 20_000), ("small", 1))
        for d, n in zip(days, counts, strict=True)
    )
    pathlib.Path("d.csv").write_text("date,site,requested\n" + "".join(rows))
    result = pisjax("plan d.csv --by site --shelf-life 4 --max-loss 5% --report plan.html")
    text = Page("plan.html").text
    assert result.exit_code == 1 and "huge: Not planned" in text and "--shelf-life" not in text
    assert "1 of the 2" in text and "units a week" in text
