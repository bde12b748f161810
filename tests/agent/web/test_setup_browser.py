"""From an empty folder to a passing `check`, in Chromium, on a simulated OPC UA server."""

from pathlib import Path

from playwright.sync_api import expect

from loopwright.agent.rehearsal.served_plant import loopback_url, practice_plant
from loopwright.config.loader import load_site
from loopwright.simulators import bundled
from support.chromium import chromium_page, slow_scripts
from support.pages import page_of

expect.set_options(timeout=90_000)

CHOSEN = {"Form of the equation": "ideal", "P is a": "gain", "P works in": "span"}
CHOSEN |= {"Unit of time": "s", "Action": "direct"}
TYPED = {
    "Mode codes": "manual 4, auto 3", "Sample time": "0.6 s", "PV range": "0 to 200",
    "Output range": "0 to 100", "Output limits": "20 to 80", "Largest move of the output": "10",
    "Longest test": "15 min",
}  # fmt: skip


def test_an_engineer_sets_a_site_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = bundled("tanks", loopback_url("opcua", 0))
    with (
        chromium_page() as page,
        practice_plant(scenario, tmp_path) as plant,
        page_of("init", "--web") as (link, _),
    ):

        def give(label, text):
            page.get_by_label(label, exact=True).fill(text)
            page.keyboard.press("Tab")

        page.goto(link)
        page.get_by_label("Address").fill(plant.scenario.url)
        page.get_by_label("Security").select_option("none")
        page.get_by_role("button", name="Connect").click()
        page.get_by_role("button", name="Accept LIC103").click()
        with slow_scripts(page):
            page.get_by_role("link", name="Go on with 1").click()
            for label, choice in CHOSEN.items():
                page.get_by_label(label, exact=True).select_option(choice)
        for label, text in (TYPED | {"Speed": str(scenario.speed)}).items():
            give(label, text)
        give("Heartbeat timeout", "10 min")
        give("PV limits", "warm")
        expect(page.locator("#of-guard")).to_contain_text("is not a low and a high value")
        give("PV limits", "90 to 110")
        expect(page.locator("#live")).to_contain_text("PV is not inside its limits now")
        give("PV limits", "55 to 105")
        expect(page.locator("#tabs")).to_contain_text("complete")
        page.get_by_role("link", name="Next: check").click()
        expect(page.locator("#checked")).to_contain_text("No problems found")
        page.get_by_role("button", name="Save as site.toml").click()
        expect(page.locator("#saved")).to_be_visible()
        assert not plant.at_plant(lambda simulation: simulation.writes)

    site, true = load_site(Path("site.toml")), plant.site.loops["LIC103"]
    assert not site.connections["plc"].writable
    assert site.loops["LIC103"].tags == true.tags
    assert site.loops["LIC103"].guard.pv_limits == true.guard.pv_limits
