"""The report in a browser, as its reader meets it."""

import json
import os
import re
import shutil
import time

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import xtimescale as xt
from tests.study.summaries import enlarged, summary_of, written
from tests.study.writing import write_run

pytestmark = pytest.mark.slow

# What a browser leaves of a screen of 1366 by 768.
SCREEN = {"width": 1366, "height": 650, "deviceScaleFactor": 1, "mobile": False}
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = {"G1": "<img src=x>", "G2": "</script><!--", "G7": "<b>{{7*7}}&amp;"}


@pytest.fixture(scope="module")
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, Selenium looks for no other and downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN)
        yield browser


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, path):
        self.address = path.as_uri()
        self.browser.get("about:blank")
        self.browser.get_log("performance")
        self.browser.get(self.address)
        # On a busy machine, `get` is no proof that this page is the one that has loaded.
        loaded = "return location.href === arguments[0] && document.readyState === 'complete'"
        WebDriverWait(self.browser, 60).until(lambda own: own.execute_script(loaded, self.address))

    def one(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def each(self, selector, expression="node.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(node => {expression})"
        return self.browser.execute_script(script, selector)

    def table(self, selector):
        cells = self.each(f"{selector} tr", "[...node.cells].map(cell => cell.textContent)")
        return pd.DataFrame(cells[1:], columns=cells[0])

    def button(self, selector, text):
        buttons = self.browser.find_elements(By.CSS_SELECTOR, f"{selector} button")
        return buttons[self.each(f"{selector} button").index(text)]

    def first_screen(self):
        seen = "node.checkVisibility() && node.getBoundingClientRect().bottom <= innerHeight"
        topic = "node.closest('li').querySelector('h3').textContent"
        lines = self.each("#attention p", f"{seen} ? {topic} + ' ' + node.textContent : ''")
        return [line for line in lines if line]

    def curve(self, panel, look, scale=np.asarray):
        """Read a drawn line back by the labels of its ticks, as (scale(x), y)."""
        figure = f".panels > svg:nth-child({panel + 1})"
        place = "[node.textContent, +node.getAttribute('x'), +node.getAttribute('y')]"
        ticks = {}
        for axis, selector in {"x": "text[x]:not([class])", "y": "text.end"}.items():
            found = self.each(f"{figure} {selector}", place)
            found = [[text.replace("\N{MINUS SIGN}", "-"), *at] for text, *at in found]
            ticks[axis] = np.array([tick for tick in found if "(" not in tick[0]], dtype=float)
        (path,) = self.each(f"{figure} .{look}", "node.getAttribute('d')")
        x, y = np.array(re.findall(r"[ML]([\d.]+),([\d.]+)", path), dtype=float).T
        across = np.polyfit(ticks["x"][:, 1], scale(ticks["x"][:, 0]), 1)
        # The baseline of a label is 4 below its tick.
        up = np.polyfit(ticks["y"][:, 2] - 4, ticks["y"][:, 0], 1)
        return np.polyval(across, x), np.polyval(up, y)


@pytest.fixture
def page(chromium):
    """Every test also checks that there is no console message and no request."""
    page = Page(chromium)
    yield page
    assert chromium.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in chromium.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")]
    assert {url for url in asked if not url.startswith("data:")} == {page.address}


def table_of(result, measure):
    return pd.read_csv(result.tables[measure], sep="\t", dtype={"subject": str})


def stored(result, name, electrode):
    (store,) = result.report.parent.glob(f"sub-01/*/*_{name}.zarr")
    return xt.open(store).sel(electrode=electrode).compute()


def test_the_first_screen_names_every_planted_fault(page, small_result):
    page.open(small_result.report)
    lines = page.first_screen()
    assert lines[0].startswith("error Failed sub-04")
    for pattern in [
        "Failed sub-04 .*run-2",
        "Late run sub-01 .*run-2",
        "Mislabelled sub-02 .*run-3",
        "Bad span sub-01 .*seizure",
        "Aborted trial sub-03 .*run-2",
        "Bad channel sub-01 .*G7",
        "Few subjects",
    ]:
        assert any(re.search(pattern, line) for line in lines), pattern


def test_the_exclusions_are_those_of_the_table(page, small_result):
    page.open(small_result.report)
    shown, table = page.table("#tci-exclusions").set_index("Subject"), table_of(small_result, "tci")
    steps = table["excluded_by"].fillna("included").str.replace("_", " ").str.capitalize()
    counts = pd.crosstab("sub-" + table["subject"], steps, margins=True)
    counts = counts.rename(columns={"All": "Electrodes"})
    assert {"Screening", "Included"} <= set(counts)
    assert shown[counts.columns].astype(int).to_dict() == counts.to_dict()
    median = 1e3 * table["width"][table["included"]].median()
    headline = re.search(r"Median integration width ([\d.]+)", page.one("#headline").text)
    assert float(headline[1]) == pytest.approx(median, abs=0.5)


def test_presentations_are_drawn_in_the_order_of_playing(page, small_study, small_result):
    page.open(small_result.report)
    run = ".subjects article:nth-child({}) .run:nth-of-type({})"
    assert set(page.each(f"{run.format(1, 2)} .cell", "node.classList[1]")) == {"shifted"}
    assert page.each(f"{run.format(2, 3)} .cell text") == ["M"] * 3
    assert page.each(f"{run.format(3, 2)} .cell text") == ["A"]
    assert page.each(f"{run.format(1, 4)} .marked", "node.tagName") == ["rect"]
    (log,) = small_study.root.glob("sub-01/ieeg/*run-2_events.tsv")
    tips = page.each(f"{run.format(1, 2)} title")
    onsets = [float(re.search(r" at ([\d.]+) s: shifted, 1\d\d ms late", tip)[1]) for tip in tips]
    np.testing.assert_allclose(onsets, pd.read_csv(log, sep="\t")["onset"], atol=0.051)


def test_the_table_sorts_filters_and_turns_its_pages(page, small_result):
    page.open(small_result.report)
    table = table_of(small_result, "tci")
    page.one(".pages [name=next]").click()
    assert page.table("#tci-electrodes")["Electrode"].tolist() == table["electrode"][15:].tolist()
    Select(page.one("[name=rows]")).select_by_visible_text("All")
    for ascending in (True, False):
        page.button("thead", "Width (ms)").click()
        shown = page.table("#tci-electrodes")
        expected = table.sort_values("width", ascending=ascending)
        widths = pd.to_numeric(shown["Width (ms)"])
        np.testing.assert_allclose(widths, 1e3 * expected["width"], atol=0.5)
        distance = 1e3 * expected["landmark_distance"].iloc[0]
        assert float(shown["Distance (mm)"][0]) == pytest.approx(distance, abs=0.05)

    Select(page.one("[name=verdict]")).select_by_visible_text("Included")
    assert len(page.table("#tci-electrodes")) == table["included"].sum()
    Select(page.one("[name=subject]")).select_by_visible_text("02")
    page.one("[name=find]").send_keys("g3")
    assert page.table("#tci-electrodes")[["Subject", "Electrode"]].values.tolist() == [["02", "G3"]]
    page.one("[name=find]").send_keys("x")
    assert page.one("[role=status]").text == "No electrode matches."


def test_an_electrode_opens_with_its_stored_curves(page, small_result):
    page.open(small_result.report)
    page.button("tbody", "G2").click()
    fit = stored(small_result, "windows", "G2")
    assert page.one("dialog h2").text.startswith("sub-01, G2")
    looks = {"measured": "cross_context", "ceiling": "noise_ceiling", "predicted": "prediction"}
    for panel, duration in enumerate(fit["segment_duration"].values):
        assert page.each(".panels .title")[panel] == f"{1e3 * duration:g} ms segments"
        for look, name in looks.items():
            lags, values = page.curve(panel, look)
            expected = fit[name].sel(segment_duration=duration)[: lags.size]
            np.testing.assert_allclose(lags, 1e3 * expected["lag"], atol=1)
            np.testing.assert_allclose(values, expected, atol=0.003)
    lags, density = page.curve(fit.sizes["segment_duration"], "predicted")
    window = xt.tci.window(fit, lags=(-0.5, 2)).interp(lag=lags / 1e3)
    assert np.abs(density - window.values).mean() < 0.01 * window.max()


def test_a_timescale_opens_with_its_spectrum_and_autocorrelation(page, tmp_path):
    rest = xt.simulate.spontaneous([0.02, 0.05], n_trials=1, duration=60, rate=250)
    write_run(tmp_path / "bids", "01", "rest", rest.values[:, 0], 250)
    config = {"timescale": {"task": "rest"}, "recording": {"reference": "none"}}
    result = xt.study.run(tmp_path / "bids", tmp_path / "output", config=config)
    page.open(result.report)
    page.button("#timescale-electrodes tbody", "G2").click()
    fit = stored(result, "timescales", "G2").dropna("frequency", subset=["spectrum"])
    for look, power, acf in [
        ("measured", fit["spectrum"], fit["acf"]),
        ("predicted", fit["prediction"], fit["part_acf"].sum("part")),
    ]:
        places, levels = page.curve(0, look, np.log10)
        decibels = 10 * np.log10(power / fit["spectrum"].max())
        expected = np.interp(places, np.log10(fit["frequency"]), decibels)
        assert np.abs(levels - expected).mean() < 0.1
        np.testing.assert_allclose(page.curve(1, look)[1], acf, atol=0.005)


def test_the_keyboard_opens_steps_and_closes(page, small_result):
    page.open(small_result.report)
    page.button("tbody", "G6").send_keys(Keys.ENTER)
    page.browser.switch_to.active_element.send_keys(Keys.ARROW_RIGHT)
    assert page.one("dialog h2").text.startswith("sub-01, G7 excluded")
    assert "not fitted" in page.one(".panels").text
    page.browser.switch_to.active_element.send_keys(Keys.ESCAPE)
    assert not page.one("dialog").is_displayed()
    WebDriverWait(page.browser, 10).until(lambda own: own.switch_to.active_element.text == "G7")


def test_the_policy_forbids_requests_and_the_page_names_no_folder(page, small_study, small_result):
    page.open(small_result.report)
    policy = page.one("meta[http-equiv=Content-Security-Policy]").get_attribute("content")
    assert policy.startswith("default-src 'none';")
    assert "unsafe" not in policy
    assert min(page.each("figure img", "node.naturalWidth")) > 0
    text = small_result.report.read_text(encoding="utf-8")
    assert str(small_study.root.parent) not in text
    assert str(small_result.report.parent) not in text


@pytest.fixture(scope="module")
def marked_up(small_study, tmp_path_factory):
    """All measures of one patient, whose channels are named like markup."""
    root = tmp_path_factory.mktemp("marked_up") / "a&lt;b"
    shutil.copytree(
        small_study.root, root, ignore=shutil.ignore_patterns("sub-0[234]", "*run-[24]*")
    )
    for file in root.glob("sub-01/ieeg/*"):
        if file.suffix in (".vhdr", ".tsv"):
            text = re.sub(r"\bG[127]\b", lambda old: MARKUP[old[0]], file.read_text("utf-8"))
            file.write_text(text, "utf-8")
    config = {
        "tci": {"task": "tci", "design": "stimuli/design.tsv", "method": "published", "n_null": 2},
        "trf": {"task": "tci", "n_null": 10, "alpha": 0.1},
        "timescale": {"task": "rest", "method": "acf_oscillation", "correct_bias": False},
    }
    return xt.study.run(root, root.parent / "output", config=config)


def test_labels_stay_text(page, marked_up):
    page.open(marked_up.report)
    assert page.one("h1").text.startswith("a&lt;b")
    assert any(MARKUP["G7"] in line for line in page.first_screen())
    for measure in ("tci", "trf", "timescale"):
        assert set(MARKUP.values()) <= set(page.table(f"#{measure}-electrodes")["Electrode"])
    for name in MARKUP.values():
        page.button("#tci-electrodes tbody", name).click()
        assert page.one("dialog h2").text.startswith(f"sub-01, {name}")
        assert page.each("img:not(figure img), dialog b") == []
        page.one("[name=close]").click()


def test_kernels_and_autocorrelations_are_the_stored_ones(page, marked_up):
    page.open(marked_up.report)
    page.button("#trf-electrodes tbody", "G3").click()
    kernel = stored(marked_up, "kernels", "G3")["kernel"]
    lags, values = page.curve(0, "measured")
    np.testing.assert_allclose(lags, 1e3 * kernel["lag"], atol=1)
    np.testing.assert_allclose(values, kernel, atol=0.005 * np.ptp(kernel.values))
    page.one("[name=close]").click()

    page.button("#timescale-electrodes tbody", "G3").click()
    fit = stored(marked_up, "timescales", "G3")
    for look, name in {"measured": "acf", "predicted": "prediction"}.items():
        lags, values = page.curve(0, look)
        np.testing.assert_allclose(lags, 1e3 * fit["lag"], atol=1)
        np.testing.assert_allclose(values, fit[name], atol=0.005)


def test_the_methods_name_the_options_of_each_measure(page, marked_up):
    page.open(marked_up.report)
    windows, kernels, timescales, *_ = page.each(".prose p")
    assert "in 1 subject, with 2 runs." in windows
    assert "efficient" not in windows
    assert "prepared in the same way" in kernels
    assert "p < 0.1 against 10 fits" in kernels
    assert "fitted, with a cosine, to the autocorrelation" in timescales
    assert "The voltage was analysed at its own sampling rate" in timescales
    assert "shortening" not in timescales
    assert "mixed model" not in page.one(".prose").text
    cited = [entry.split()[0].rstrip(",") for entry in page.each(".prose li")]
    assert cited == ["Cusinato", "Drennan", "Gramfort", "Norman-Haignere", "The"]


def test_many_findings_fold_and_leave_every_topic_on_the_first_screen(
    page, small_study, small_result, tmp_path
):
    text = "A sentence of about the length that the findings of a study usually have, number {}."
    findings = [
        ("warning", f"Topic {topic}", text.format(n), f"{n:02}")
        for topic in range(10)
        for n in range(30)
    ]
    page.open(written(summary_of(small_study.root, small_result), tmp_path, findings))
    assert {line.split()[2] for line in page.first_screen()} == set("0123456789")
    assert page.each("#attention summary")[-1].startswith("29 more, of sub-01, sub-02")
    page.one("#attention summary").send_keys(Keys.ENTER)
    assert text.format(29) in page.one("#attention li").text


def test_two_thousand_electrodes_stay_small_and_sort_as_a_whole(
    page, small_study, small_result, tmp_path
):
    summary = enlarged(summary_of(small_study.root, small_result), tmp_path)
    started = time.process_time()
    path = written(summary, tmp_path)
    writing = time.process_time() - started
    page.open(path)
    timed = "const t = performance.now(); arguments[0].click(); document.body.offsetHeight; "
    timed += "return performance.now() - t"
    run = page.browser.execute_script
    loading = run("return performance.getEntriesByType('navigation')[0].domComplete")
    sorting = run(timed, page.button("thead", "Width (ms)"))
    shown = pd.to_numeric(page.table("#tci-electrodes")["Width (ms)"])
    np.testing.assert_allclose(
        shown, 1e3 * summary.tables["tci"].frame["width"].nsmallest(15), atol=0.051
    )
    opening = run(timed, page.one("tbody button"))
    assert len(page.each(".panels > svg")) == 8
    megabytes = path.stat().st_size / 1e6
    assert megabytes < 14
    print(f"{megabytes=:.1f} {writing=:.1f} s {loading=:.0f} {sorting=:.0f} {opening=:.0f} ms")
