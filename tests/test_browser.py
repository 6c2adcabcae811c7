"""The built pages in Chromium. They are built from the committed outputs, which nbval checks."""

import functools
import os
import re
import shutil
import subprocess
import sys
from urllib.parse import quote, unquote, urldefrag

import nbformat
import numpy as np
import pytest
from bs4 import BeautifulSoup
from nbclient import NotebookClient
from playwright.sync_api import expect

import dplqr
from dplqr.experiments import arima, frontier, grids, uber
from loopback import serving
from problems import ROOT
from tools.lab.pages import read_pages
from tools.lab.targets import find_targets

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.slow]
PAGES = re.findall(r"book/\w+", (ROOT / "_toc.yml").read_text())
EXPLORERS = ("intro", "grids", "held_out")  # the pages that have one
PHONE = {"width": 320, "height": 640}  # the narrowest in common use


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    out = tmp_path_factory.mktemp("book")
    command = [sys.executable, "-m", "tools.build_book", "--no-execute", "--out", out]
    setting = {"DPLQR_REPOSITORY": "https://github.com/owner/name", "DPLQR_BRANCH": "main"}
    subprocess.run(command, cwd=ROOT, env=os.environ | setting, check=True)
    return out / "_build/html"


@pytest.fixture(scope="module")
def site(html):
    with serving(html) as address:
        yield address


@pytest.fixture
def page(browser, site):
    """A phone-sized page that fails its test on any console error or outside request."""
    page, faults = browser.new_page(viewport=PHONE), []

    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    page.route(lambda url: not url.startswith((site, "file:")), block)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    yield page
    page.close()
    assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_typeset_and_fits_each_screen(page, site, name):
    """Typesetting takes most of the time, so one visit serves for all three widths."""
    on_a_phone(page, f"{site}{name}.html")
    check_no_formula_is_cut_and_a_table_keeps_its_key(page)
    page.set_viewport_size(PHONE)
    page.wait_for_timeout(300)
    check_it_is_typeset_and_fits(page)
    page.set_viewport_size({"width": 1280, "height": 720})
    page.wait_for_timeout(300)
    check_no_table_loses_a_column(page)


def check_it_is_typeset_and_fits(page):
    assert page.locator(".math:not(:has(mjx-container)), mjx-merror").count() == 0
    assert page.locator("mjx-container [style*='color: red']").count() == 0  # unknown commands
    text = page.inner_text("article")
    for code in page.locator(".cell_input").all_inner_texts():
        text = text.replace(code, "")
    assert not re.search(r"\$(?!\d)|\\[a-z]{3}|\{(ref|doc|eq)\}", text)
    images = page.eval_on_selector_all(
        "article img", "all => all.map(i => [i.naturalWidth, i.alt])"
    )
    assert all(width and alt and not alt.endswith(".png") for width, alt in images)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    article = page.locator("article.bd-article")
    assert article.evaluate("a => a.scrollWidth <= a.clientWidth + 1")


def check_no_table_loses_a_column(page):
    cut = """all => all.filter(table => table.offsetWidth > table.closest('article').offsetWidth
        || table.closest('.output')?.scrollWidth > table.closest('.output')?.clientWidth + 1
    ).map(table => table.innerText.slice(0, 80))"""
    assert page.eval_on_selector_all("article table", cut) == []


def on_a_phone(page, address):
    """The page at 390 px, typeset, with its solutions open and its scrolling boxes marked."""
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(address)
    page.evaluate("window.MathJax?.startup?.promise")
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    page.wait_for_timeout(300)


CUT_FORMULAS = """all => all.filter(formula => {
    const box = formula.closest('.math'), holder = formula.parentElement;
    const [inner, outer] = [formula, box].map(each => each.getBoundingClientRect());
    return inner.right > outer.right + 1 || holder.scrollWidth > holder.clientWidth + 2
        && holder.hasAttribute('display');
}).map(formula => formula.parentElement.textContent)"""


def check_no_formula_is_cut_and_a_table_keeps_its_key(page):
    assert page.eval_on_selector_all("article mjx-math", CUT_FORMULAS) == []
    faults = """all => all.filter(table => {
        let box = table;
        const scrolls = each => getComputedStyle(each).overflowX != 'visible'
            && each.scrollWidth > each.clientWidth + 2;
        while (box && !scrolls(box)) box = box.parentElement;
        if (!box?.closest('article')) return false;
        const cue = box.previousElementSibling?.matches('.scroll-cue');
        box.scrollLeft = box.scrollWidth;
        const [key, view] = [table.rows[0].cells[0], box].map(x => x.getBoundingClientRect());
        return !cue || key.left < view.left - 1 || key.width > 0.6 * view.width;
    }).map(table => table.innerText.slice(0, 80))"""
    assert page.eval_on_selector_all("article table", faults) == []


def test_a_formula_that_does_not_fit_is_found_and_says_that_it_scrolls(page, site):
    on_a_phone(page, f"{site}book/lqr.html")
    cues = page.locator(".scroll-cue + div.math")
    assert cues.count() == 0
    page.set_viewport_size({"width": 240, "height": 640})
    expect(cues.first).to_be_visible()
    assert page.eval_on_selector_all("article mjx-math", CUT_FORMULAS)


@pytest.mark.parametrize("width", [390, 1280])
def test_the_papers_number_stands_clear_below_ours(page, site, width):
    on_a_phone(page, f"{site}book/lqr.html")
    page.set_viewport_size({"width": width, "height": 844})
    gaps = """all => all.map(label => label.getBoundingClientRect().top
        - label.previousElementSibling.querySelector('.eqno').getBoundingClientRect().bottom)"""
    assert min(page.eval_on_selector_all(".paper-equation", gaps)) >= -1


def test_a_figure_can_be_enlarged_on_a_phone(page, site):
    on_a_phone(page, f"{site}book/tour.html")
    small, large = page.locator("#fig-tour-noise img"), page.locator("dialog.enlarged img")
    for opener in (small, page.locator("#fig-tour-noise").get_by_role("button", name="Enlarge")):
        opener.click()
        assert large.bounding_box()["width"] >= small.evaluate("i => i.naturalWidth") > 2 * 390
        assert large.bounding_box()["x"] >= 0  # its left side can be reached
        page.get_by_role("button", name="Close", exact=True).click()
        expect(large).to_have_count(0)


def test_the_opening_figures_are_hardly_shrunk_on_a_phone(page, site):
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(f"{site}book/intro.html")
    scales = page.eval_on_selector_all(
        "article figure img", "all => all.map(i => i.width / i.naturalWidth)"
    )
    assert len(scales) == 2 and min(scales) > 0.68  # type of 15 px then keeps over 10


def test_the_notebooks_number_things_as_the_pages_do(html):
    """Sphinx numbers the pages, and tools/lab the notebooks, each in its own way."""
    targets, compared = find_targets(read_pages()), 0
    for name in PAGES:
        soup = BeautifulSoup((html / f"{name}.html").read_bytes(), "html.parser")
        for number in soup.select(".eqno, .caption-number"):
            label = number.find_parent(id=True)["id"].removeprefix("equation-")
            if label in targets:
                compared += 1
                assert number.get_text().strip("#\n ") == targets[label].text
    assert compared > 100


def test_no_internal_link_is_broken(html):
    @functools.cache
    def parsed(path):
        return BeautifulSoup(path.read_bytes(), "html.parser")

    @functools.cache
    def anchors(path):
        return {tag["id"] for tag in parsed(path).find_all(id=True)}

    for source in (html / f"{name}.html" for name in PAGES):
        for link in parsed(source).select("a[href]:not([href*='://'])"):
            path, anchor = map(unquote, urldefrag(link["href"]))
            target = (source.parent / path).resolve() if path else source
            assert target.exists(), (source.name, link["href"])
            assert not anchor or anchor in anchors(target), (source.name, link["href"])


def test_no_page_says_where_it_was_built(html):
    place = re.compile(rf"(?<![\w./])({re.escape(str(ROOT))}|{re.escape(sys.prefix)})[/']")
    assert [name for name in PAGES if place.search((html / f"{name}.html").read_text())] == []


def test_a_chapter_launches_itself_in_binder(html):
    address = "mybinder.org/v2/gh/owner/name/main?urlpath=lab/tree/notebooks/lqr.ipynb"
    assert address in (html / "book/lqr.html").read_text()


def test_a_tap_anywhere_on_a_solutions_title_opens_that_solution(page, site):
    on_a_phone(page, f"{site}book/lqr.html")
    first, second = page.locator(".solution").all()[:2]
    title = second.locator(".admonition-title").first
    for part in (0.1, 0.3, 0.5, 0.7):
        for hidden in (0, 1):
            title.click(position={"x": part * title.bounding_box()["width"], "y": 15})
            expect(second.and_(page.locator(".toggle-hidden"))).to_have_count(hidden)
            expect(first).to_have_class(re.compile("toggle-hidden"))
    assert "#" not in page.url


def test_a_dark_page_prints_light_and_then_is_dark_again(page, site):
    page.emulate_media(color_scheme="dark")
    page.goto(f"{site}book/intro.html")
    theme = "document.documentElement.dataset.theme"
    page.evaluate(f"addEventListener('beforeprint', () => window.printedIn = {theme})")
    assert page.evaluate(theme) == "dark"
    page.pdf()
    assert [page.evaluate("window.printedIn"), page.evaluate(theme)] == ["light", "dark"]


def luminance(color):
    """Of a colour such as "rgb(1, 2, 3)", as the web's guidelines on accessibility define it."""
    parts = np.array(re.findall(r"\d+", color)[:3], float) / 255
    linear = np.where(parts <= 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


@pytest.mark.parametrize("name", EXPLORERS)
def test_every_curve_of_an_explorer_stands_out_in_dark_mode(page, site, name):
    page.emulate_media(color_scheme="dark")
    page.goto(f"{site}book/{name}.html")
    looks = """all => all.map(line => {
        const { stroke, opacity } = getComputedStyle(line);
        return [stroke, opacity, getComputedStyle(line.closest('svg')).backgroundColor];
    })"""
    curves = page.eval_on_selector_all(".explorer polyline", looks)
    assert len(curves) >= 3
    for stroke, opacity, behind in curves:
        assert opacity == "1" and (luminance(behind) + 0.05) / (luminance(stroke) + 0.05) >= 3


def test_the_menu_opens_on_a_phone(page, site):
    page.goto(f"{site}book/lqr.html")
    page.locator(".primary-toggle:visible").click()
    page.get_by_role("link", name="Logistic incentives").first.click(timeout=5000)
    expect(page.locator("article h1")).to_contain_text("Logistic incentives")


def test_search_finds_regret(page, site):
    page.goto(f"{site}search.html?q=regret")
    expect(page.locator("ul.search a[href*='expected_regret.html']").first).to_be_visible(
        timeout=30_000
    )
    expect(page.locator(".search-summary")).to_contain_text("found", timeout=60_000)
    page.wait_for_load_state("networkidle")
    excerpts = page.locator("ul.search .context").all_inner_texts()
    assert len(excerpts) > 10 and not re.search(r"\\[(\[a-z]", " ".join(excerpts))


@pytest.mark.parametrize(
    ("query", "place"),
    [
        ("equation 14", "expected_regret.html#equation-eq-expected"),
        ("Eq. 14", "expected_regret.html#equation-eq-expected"),
        ("equation 1", "laplace.html#equation-eq-ldp"),
        ("eq. (7)", "lqr.html#equation-eq-regret"),
    ],
)
def test_search_finds_an_equation_by_the_papers_number(page, site, query, place):
    page.goto(f"{site}search.html?q={quote(query)}")
    expect(page.locator(".search-summary")).to_contain_text("found", timeout=60_000)
    page.wait_for_load_state("networkidle")
    page.locator("ul.search a").first.click()
    expect(page).to_have_url(f"{site}book/{place}")
    number = re.search(r"\d+", query)[0]
    expect(page.get_by_text(f"Equation {number} in the paper")).to_be_in_viewport()


def test_a_downloaded_chapter_runs_with_the_library_that_comes_with_it(page, site, tmp_path):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(f"{site}book/tour.html")
    page.get_by_role("button", name="Download this page").click()
    with page.expect_download() as download:
        page.get_by_text("Notebooks (.zip)").click()
    shutil.unpack_archive(download.value.path(), tmp_path, "zip")
    (folder,) = tmp_path.iterdir()
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder]
    subprocess.run([*install, folder / "library"], check=True)
    tour = nbformat.read(folder / "tour.ipynb", 4)
    assert not re.search(r"```\{|quoted\(", " ".join(cell.source for cell in tour.cells))
    check = f"assert dplqr.__file__.startswith({str(folder)!r})"
    check += "\nfrom dplqr.experiments import uber\nuber.Networks.load()"
    tour.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(tour, resources={"metadata": {"path": folder}}).execute()


def test_the_explorer_shows_the_librarys_plans_from_a_plain_file(page, html):
    page.goto((html / "book/intro.html").as_uri())
    experiments = {"uber": uber.rerun(with_series=False), "arima": arima.published()}
    for name, method, budget in [
        ("uber", "acs", 0.5),
        ("arima", "global", 3.1),
        ("arima", "uniform", 0),
    ]:
        page.select_option("[name=experiment]", name)
        page.select_option("[name=method]", method)
        page.fill("[name=budget]", f"{budget:g}")
        plan = dplqr.allocate(experiments[name].fusion(), experiments[name].sources, budget, method)
        shown = page.locator(
            "output[name=regret], #explorer td:not(:first-child)"
        ).all_inner_texts()
        table = zip(plan.incentives, plan.epsilons, plan.mean_weights, strict=True)
        assert list(map(float, shown)) == pytest.approx(
            [plan.expected_regret, *sum(table, ())], abs=0.01
        )


def test_the_explorer_shows_the_stored_shares_and_keeps_its_epsilon(page, html):
    page.goto((html / "book/grids.html").as_uri())
    page.fill("#grids [name=step]", "1")
    shares = grids.stored("shares")
    assert not {*grids.OFFSETS} & {*page.locator("#grids option").all_inner_texts()}
    for grid, controller, method in [
        ("median", "purchase", "symbol"),
        ("PJM", "battery", "piecewise"),
        ("Florida", "purchase", "number"),
    ]:
        page.select_option("[name=controller]", controller)
        page.select_option("[name=grid]", grid)
        page.select_option("[name=mechanism]", method)
        row = shares.loc[controller, method, grid, 2]
        shown = re.findall(r"-?\d+", " ".join(page.locator("#grids output").all_inner_texts()))
        wanted = [2, *100 * row[["share", "share_low", "share_high"]]]
        wanted += [100 * shares.share[controller, x, grid, 2] for x in ("symbol", "piecewise")]
        assert list(map(float, shown[:6])) == pytest.approx(wanted, abs=0.51)
        assert page.locator("#grids text", has_text="upper bound").count() == (grid == "median")


def frontier_shown(page):
    text = " ".join(page.locator("#frontier output").all_inner_texts())
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def test_the_explorer_shows_the_stored_frontier(page, html):
    page.goto((html / "book/held_out.html").as_uri())
    stored = frontier.stored()
    stops = sorted(set(stored.index.get_level_values("epsilon")))
    for (mechanism, epsilon), row in stored.iterrows():
        page.select_option("[name=mechanism]", mechanism)
        page.fill("[name=point]", str(stops.index(epsilon)))
        wanted = [epsilon, *row[["regret", "saving", "low", "high"]], round(100 * row["share"])]
        assert frontier_shown(page) == pytest.approx(wanted, abs=0.0051)
        assert page.get_by_text("A share can pass 100%").is_visible() == (row["share"] > 1)
        assert page.locator("#frontier .unmeasured").is_hidden()
    assert stored["share"].max() > 1
    assert (
        page.locator("#frontier text", has_text="no noise").count() == stored.noise_free.nunique()
    )


def test_the_frontiers_epsilon_stays_when_the_mechanism_changes(page, html):
    page.goto((html / "book/held_out.html").as_uri())
    assert page.locator("#frontier .legend span").count() == len(frontier.EPSILONS)
    for mechanism, words in [
        ("laplace", "at ε = 3 and 10"),
        ("counts", "only from"),
        ("symbol", ""),
    ]:
        page.select_option("[name=mechanism]", mechanism)
        assert frontier_shown(page)[0] == 4
        assert words in page.text_content("#frontier .unmeasured")
        assert len(frontier_shown(page)) == (1 if mechanism == "counts" else 6)
