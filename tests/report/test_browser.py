"""The page in headless Chromium, copied away from the files beside it."""

import csv
import json
import shutil

import pytest

from tests.programs import chromium_page
from tests.report.campaigns import failed, make_store
from vlnsf_ray import write_report

pytestmark = pytest.mark.slow


MARKUP = '<script>document.title="run"</script><b id="made">{{ 7*7 }}'
FORMULA = r"=1+1 $\oops{$ 漢"


@pytest.fixture(scope="module")
def browser():
    with chromium_page() as page:
        yield page.context.browser


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a store's report, and fails the test on any console message or request."""
    context = browser.new_context(offline=True)
    alone = tmp_path / "alone.html"
    trouble = []

    def open_report(store):
        shutil.copy(write_report(store), alone)
        page = context.new_page()
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("request", lambda request: trouble.append(request.url))
        page.goto(alone.as_uri())
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 1000)")
        return page

    yield open_report
    context.close()
    assert [each for each in trouble if not each.startswith("data:")] == [alone.as_uri()]


def test_one_study_gives_its_answer_and_its_downloads(visit, tmp_path):
    make_store(tmp_path / "s", search={"rounds": "variable"})
    page = visit(tmp_path / "s")
    assert page.inner_text(".verdict") == (
        "The best design has an average service time of 141.0 channel uses. "
        "Without feedback, a code of about 134 channel uses meets the target. "
        "The fixed-length code wins: with feedback the service time is 5.2% more."
    )
    assert page.locator("img").count() == 3
    assert page.locator(".rounds tr").last.inner_text().split() == ["3", "60", "0", "0", "27", "–"]
    with page.expect_download() as download:
        page.click("a[download='schedule.pdf']")
    written = tmp_path / "s" / "report" / "schedule.pdf"
    assert download.value.path().read_bytes() == written.read_bytes()

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_empty_campaign(visit, tmp_path):
    make_store(tmp_path / "s", edit=lambda place, row: None)
    assert visit(tmp_path / "s").inner_text(".verdict") == "No study has finished yet."


def test_a_thousand_studies_partly_finished_can_be_sorted_and_filtered(visit, tmp_path):
    rows = make_store(
        tmp_path / "s",
        channel={
            "snr_db": {"start": -6, "stop": 3, "step": 1},
            "feedback_snr_db": [{"start": -2, "stop": 6, "step": 1}, "inf"],
        },
        requirement={"bits": {"start": 10, "stop": 100, "step": 10}},
        edit=lambda place, row: None if place >= 950 else row if place % 100 else failed(row),
    )
    page = visit(tmp_path / "s")
    assert page.inner_text("#progress").startswith("950 of 1,000 studies")
    assert page.locator("img").count() == 7
    assert page.inner_text(".notes.failed summary").startswith("10 studies failed")

    times = [row["service_time"] for row in rows if row["feasible"]]
    for first in (min(times), max(times)):
        page.click("button:text-is('service time')")
        assert page.inner_text("#rows > tbody > tr > td:nth-child(5)") == f"{first:.2f} ± 0.04"

    page.fill("#filter", "Infeasible noiseless")
    expected = sum(row["feasible"] is False and row["feedback_snr_db"] > 50 for row in rows)
    assert page.locator("#rows > tbody > tr:not([hidden])").count() == expected > 0
    assert page.inner_text("#shown") == f"{expected} of 950"


@pytest.mark.parametrize(("name", "swept"), [(MARKUP, [0]), (FORMULA, [0, 1, 2])], ids=["a", "b"])
def test_users_text_stays_text(visit, tmp_path, name, swept):
    def own_channel(place, row):
        parameters = {FORMULA: row["snr_db"], MARKUP: [MARKUP, FORMULA][place % 2]}
        asked = {"channel": name, "snr_db": None, "feedback_snr_db": None}
        row |= asked | {"channel_parameters": json.dumps(parameters), "warning": name}
        return failed(row, name) if place == 5 else row

    make_store(
        tmp_path / "s",
        name=name,
        channel={"snr_db": swept, "feedback_snr_db": [0, 1]},
        edit=own_channel,
    )
    page = visit(tmp_path / "s")
    assert page.inner_text("h1") == name and page.title().startswith(name)
    assert name in page.inner_text(".notes.warning")
    assert json.loads(page.text_content("#document"))["name"] == name
    assert (page.locator("script").count(), page.locator("#made").count()) == (1, 0)

    folder = tmp_path / "s" / "report"
    assert all(path.stem.isalpha() for path in folder.iterdir())
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            cells = [cell for line in csv.reader(file) for cell in line]
        assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
        assert (path.name == "results.csv") == any(cell.endswith(name) for cell in cells)
