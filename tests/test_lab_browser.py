"""The readers' notebooks in a real JupyterLab, in Chromium, made as postBuild makes them."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pooch
import pytest
from playwright.sync_api import expect

import dplqr
from dplqr.experiments import arima
from problems import ROOT
from tools.lab.appendices import WORKS
from tools.lab.files import reader_files, write

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.slow]
PAGES = re.findall(r"book/(\w+)", (ROOT / "_toc.yml").read_text())
PATIENCE = 240_000  # milliseconds
RAW = re.compile(
    r"\$|\\[a-z]{3}|```|\*\*|\]\(|\{[a-z:-]{2,}\}|(?i:unknown directive)"
    r"|\b(eq|fig|sec|ex|thm|lem)-[a-z]+|:(label|class|name):|\b("
    + "|".join(key for key in WORKS.entries if key[-1].isdigit())
    + ")"
)
SETTINGS = {  # draw the cells that are out of view too, and ask for no news
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    env = os.environ | {name: str(home / name) for name in places}
    # As in the shell of someone who has another Python, and has not activated ours.
    env |= {"HOME": str(home), "PATH": os.defpath}
    env["DPLQR_CACHE"] = os.environ.get("DPLQR_CACHE") or str(pooch.os_cache("dplqr"))
    (home / "other").mkdir()
    (home / "other/pip").touch(0o755)
    (home / ".bashrc").write_text('PATH="$HOME/other:$PATH"\n')
    for name, values in SETTINGS.items():
        path = home / f"JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    folder = home / "notebooks"
    subprocess.run(
        [sys.executable, "-m", "tools.lab", "--out", folder], cwd=ROOT, env=env, check=True
    )
    shutil.copy(ROOT / "book/lqr.ipynb", folder / "unconverted.ipynb")

    command = [sys.executable, "-m", "tools.lab.serve", folder, "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", "--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    log = home / "log.txt"
    with (
        log.open("w") as printed,
        subprocess.Popen(command, cwd=ROOT, env=env, stderr=printed) as process,
    ):
        try:
            for _ in range(PATIENCE // 200):
                time.sleep(0.2)
                found = [x.read_text() for x in home.glob("JUPYTER_RUNTIME_DIR/jpserver-*.json")]
                if any(found) or process.poll() is not None:
                    break
            assert any(found), log.read_text()
            yield json.loads(found[0]) | {"log": log}
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def lab(browser, server):
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(PATIENCE)
    page.route(lambda url: not url.startswith(server["url"]), lambda route: route.abort())
    page.goto(re.search(r"http://127\S+token=\S+", server["log"].read_text())[0])
    page.wait_for_function("window.jupyterapp")
    page.evaluate("jupyterapp.restored.then(() => true)")
    # The address that is printed opens the introduction.
    page.wait_for_function("jupyterapp.shell.currentWidget?.context?.path == 'intro.ipynb'")
    yield page
    page.close()


def opened(lab, name, kernel=False):
    """The notebook, alone in the window, once all its text has been drawn."""
    lab.evaluate(
        """async ([path, shouldStart]) => {
            for (const each of [...jupyterapp.shell.widgets("main")]) each.dispose();
            const panel = await jupyterapp.commands.execute(
                "docmanager:open", {path, kernelPreference: {shouldStart}});
            await panel.context.ready;
            if (shouldStart) await panel.sessionContext.ready;
        }""",
        [f"{name}.ipynb", kernel],
    )
    lab.wait_for_function(
        """jupyterapp.shell.currentWidget.content.widgets.every(cell =>
            cell.model.type == "code" || cell.node.querySelector(".jp-RenderedMarkdown > *"))"""
    )
    return lab.locator(".jp-Notebook:visible")


def command(lab, name):
    lab.evaluate("name => jupyterapp.commands.execute(name).then(() => true)", name)


def run_all(lab):
    """The open notebook's code cells, after they have all been run afresh."""
    command(lab, "notebook:clear-all-cell-outputs")
    command(lab, "notebook:run-all-cells")
    cells = lab.evaluate("jupyterapp.shell.currentWidget.model.toJSON().cells")
    return [cell for cell in cells if cell["cell_type"] == "code"]


def retype(lab, old, new):
    """Replace some text in the one code cell that has it."""
    changed = lab.evaluate(
        """([old, fresh]) => jupyterapp.shell.currentWidget.content.widgets
            .map(cell => cell.model.sharedModel)
            .filter(cell => cell.cell_type == "code" && cell.source.includes(old))
            .map(cell => cell.setSource(cell.source.replace(old, fresh))).length""",
        [old, new],
    )
    assert changed == 1


def raw_text(notebook):
    """What is left of MyST, Markdown or TeX in the text, outside code."""
    text = notebook.locator(".jp-RenderedMarkdown").evaluate_all(
        """all => all.map(cell => {
            const copy = cell.cloneNode(true);
            copy.querySelectorAll("code, mjx-container").forEach(each => each.remove());
            return copy.textContent;
        }).join(" ")"""
    )
    return [found[0] for found in RAW.finditer(text)]


@pytest.mark.parametrize("name", PAGES)
def test_a_notebook_shows_no_raw_label_or_directive(lab, name):
    notebook = opened(lab, name)
    command(lab, "notebook:expand-all-headings")
    for _ in range(150):  # MathJax follows the text
        if not (raw := raw_text(notebook)):
            break
        lab.wait_for_timeout(200)
    assert raw == []
    assert notebook.locator("mjx-merror, code[class*='language-{']").count() == 0


def test_that_check_fails_on_the_books_own_source(lab):
    notebook = opened(lab, "unconverted")
    assert "{eq}" in raw_text(notebook) and notebook.locator("code[class*='language-{']").count()


def test_the_tour_follows_its_budget_and_its_solutions_stay_folded(lab):
    notebook = opened(lab, "tour", kernel=True)
    answer = notebook.locator("p", has_text="The middle panel is just past that point")
    printed = notebook.locator(".jp-OutputArea", has_text="regret at ε = 8.2: 0.020")
    expect(answer).to_be_hidden()
    retype(lab, "BUDGET = 1", "BUDGET = 1.5")
    assert all(cell["execution_count"] for cell in run_all(lab))
    expect(notebook.get_by_role("row", name="payment to the phone")).to_contain_text("1.50")
    expect(answer).to_be_hidden()
    expect(printed).to_be_hidden()
    expect(notebook.locator("p", has_text="With a budget of 1.5 in place of 1")).to_be_visible()
    notebook.locator(".jp-showHiddenCellsButton").first.click()
    expect(answer).to_be_visible()
    expect(printed).to_be_visible()


def test_the_terminal_has_the_notebooks_environment(lab, server):
    found = Path(server["root_dir"], "found.txt")
    command(lab, "terminal:create-new")
    lab.locator(".jp-Terminal:visible").click()
    lab.wait_for_function(
        "jupyterapp.shell.currentWidget.content.session.connectionStatus == 'connected'"
    )
    lab.wait_for_timeout(1000)
    lab.keyboard.type("(command -v pip; dplqr --version) > half.txt; mv half.txt found.txt\n")
    for _ in range(PATIENCE // 200):
        if found.exists():
            break
        lab.wait_for_timeout(200)
    wanted = [str(Path(sys.executable).with_name("pip")), f"dplqr {dplqr.__version__}"]
    assert found.read_text().splitlines() == wanted


def test_a_notebook_that_jupyterlab_ran_and_saved_is_still_updated(lab, server):
    path = Path(server["root_dir"], "incentives.ipynb")
    before = path.read_bytes()
    opened(lab, path.stem, kernel=True)
    run_all(lab)
    lab.evaluate("jupyterapp.shell.currentWidget.context.save()")
    assert path.read_bytes() != before
    newer = reader_files()[path.name].replace(b"Summary", b"In short")
    assert write({path.name: newer}, path.parent) == [] and path.read_bytes() == newer


def test_a_reference_opens_its_equation_in_another_chapter(lab):
    opened(lab, "notation").get_by_role("row", name="the logistic curve").locator("a").first.click()
    chapter = lab.locator(".jp-Notebook:visible")
    heading = chapter.locator("h2", has_text="From payment to ε")  # just above the equation
    expect(heading).to_be_in_viewport(timeout=PATIENCE)
    expect(chapter.locator("h1")).not_to_be_in_viewport()


def test_the_explorers_work_before_anything_is_run(lab):
    notebook, experiment = opened(lab, "intro"), arima.published()
    notebook.locator("[name=experiment]").select_option("arima")
    notebook.locator("[name=budget]").fill("2")
    plan = dplqr.allocate(experiment.fusion(), experiment.sources, 2)
    expect(notebook.locator("output[name=regret]")).to_have_text(f"{plan.expected_regret:.2f}")
    notebook = opened(lab, "grids")
    notebook.locator("[name=step]").fill("3")
    expect(notebook.locator("output[name=year]")).to_have_text("2,920")


@pytest.mark.parametrize("name", ["intro", "lqr"])
def test_a_chapter_runs_to_its_end(lab, name):
    notebook = opened(lab, name, kernel=True)
    code = run_all(lab)
    outputs = [output for cell in code for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert not [x for x in outputs if x["output_type"] == "error" or x.get("name") == "stderr"]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    expect(notebook.locator(".explorer polyline")).to_have_count(3 if name == "intro" else 0)
