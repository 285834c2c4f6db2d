import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import rdfit

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = "<script>document.title='run'</script>"
PROBE = """<iframe id="page" src="report.html" style="width: 360px; height: 700px"></iframe>
<pre id="found"></pre><script>
page.onload = () => { const d = page.contentDocument; found.textContent = JSON.stringify({
  title: d.title, scripts: d.scripts.length, overflow: d.documentElement.scrollWidth - d.documentElement.clientWidth,
  images: [...d.images].map(image => image.naturalWidth), text: d.body.innerText }) }</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    drawn = rdfit.simulate(rdfit.Study(secondary=[2] * 7, population=150), phi=0.8, p=0.5, gamma=0.2, seed=1)
    sites = np.resize([HOSTILE, "50%_$a$"], len(drawn.freq))
    data = rdfit.Encounters(drawn.histories, secondary=drawn.secondary, covariates={"site": sites}, groups="site")
    ranking = rdfit.compare(rdfit.RobustDesign.grid(phi=["~1", "~site"], p="~1"), data)
    return ranking, rdfit.write_report(ranking, tmp_path_factory.mktemp("report") / "report.html", title="<b>Mine</b>")


@pytest.mark.slow
def test_the_page_is_complete_and_self_contained(report):
    ranking, path = report
    page = path.read_text(encoding="utf-8")
    assert re.findall(r'<h2 id="(\w+)"', page) == [
        "data",
        "diagnostics",
        "ranking",
        "estimates",
        "averages",
        "methods",
        "reproduce",
    ]
    assert (
        f"{ranking.best.estimates('phi').estimate[0]:.4f}" in page
        and "Ecology 78" in page
        and rdfit.__version__ in page
    )
    assert "<script" not in page and "<b>" not in page
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:src|href)="([^"]*)', page))


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("RDFIT_REQUIRE_CHROMIUM"), reason="Chromium is not installed")
def test_it_fits_a_phone_in_chromium(report, tmp_path):
    (probe := report[1].with_name("probe.html")).write_text(PROBE)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-sync"]
    flags += ["disable-component-update", "allow-file-access-from-files", f"user-data-dir={tmp_path}", "dump-dom"]
    flags += ["virtual-time-budget=5000"] + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *(f"--{flag}" for flag in flags), probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.DOTALL)[1]))
    assert (found["title"], found["scripts"], found["overflow"]) == ("<b>Mine</b>", 0, 0)
    assert len(found["images"]) >= 3 and all(found["images"]) and HOSTILE in found["text"]


def test_the_headings_are_for_readers_and_each_group_has_its_m_array(report):
    page = report[1].read_text(encoding="utf-8")
    assert not re.search("p_value|pollock_2|constant_p|n_params", page) and "Apparent survival" in page
    array = re.search(r"(?s)<h3>m-array, site 50%.*?</table>", page)[0]
    assert page.count("<h3>m-array, site") == 2 and array.count('<td class="n"></td>') == 15


@pytest.mark.slow
def test_lack_of_fit_is_at_the_top_and_the_script_repeats_the_analysis(birds, tmp_path, monkeypatch):
    rdfit.write(rdfit.Encounters(birds.histories, freq=4 * birds.freq), tmp_path / "twice.csv")
    ranking = rdfit.compare(rdfit.CJS.grid(phi=["~1", "~Time"]), rdfit.read(tmp_path / "twice.csv", intervals=[2] * 6))
    page = html.unescape(rdfit.write_report(ranking, tmp_path / "r.html", explain=False).read_text(encoding="utf-8"))
    top = page.partition("<nav>")[0]
    assert all(text in top for text in ("Lack of fit", "median_c_hat()", f"{ranking.best.goodness_of_fit().c_hat:.2f}"))
    monkeypatch.chdir(tmp_path)
    exec(re.search("(?s)<pre>(.*)</pre>", page)[1], names := {})
    assert str(names["ranking"]) == str(ranking)


def test_where_no_test_could_run_it_does_not_look_like_a_pass(tmp_path):
    table = pd.DataFrame({"ch": ["11", "10", "01"], "freq": [9, 12, 14]})
    page = rdfit.write_report(rdfit.Closed(p="~1 + time").fit(rdfit.read(table)), tmp_path / "r.html").read_text(
        "utf-8"
    )
    top = page.partition("<nav>")[0]
    assert all(f'"box warn"><p><strong>{title} not tested' in top for title in ("Assumptions", "Fit"))
    assert "DataFrame" not in top and "p(time)" in top and "allowed no test" in page
