"""The real `serve`, a simulated plant on a socket, and a person in Chromium."""

import json
import re
from pathlib import Path

from playwright.sync_api import expect

from loopwright.agent.cli.main import main
from loopwright.agent.rehearsal.served_plant import loopback_url, practice_plant
from loopwright.simulators import bundled
from support.chromium import chromium_page, slow_scripts
from support.pages import page_of

expect.set_options(timeout=90_000)


def test_a_person_tests_aborts_tests_again_approves_and_rolls_back(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scenario = bundled("tanks", loopback_url("modbus", 0))
    name = scenario.target
    with chromium_page() as page, practice_plant(scenario, tmp_path) as plant:
        Path("site.toml").write_text(plant.scenario.site_text, encoding="utf-8")
        assert main(["user", "add", "ops", "--role", "engineer", "--json"]) == 0
        token = json.loads(capsys.readouterr().out)["token"]

        def block():
            return plant.at_plant(lambda one: (one.loops[name].mode, dict(one.loops[name].native)))

        def press(label):
            page.get_by_role("button", name=label).first.click()

        def start_test():
            page.get_by_role("link", name="Start a test").click()
            press("I consent")
            expect(page.locator("#banner")).to_contain_text("of at most")

        found = block()
        page.on("dialog", lambda dialog: dialog.accept())
        with page_of("serve", "--listen", "127.0.0.1:0") as (url, service):
            page.goto(url)
            page.get_by_label("Name").fill("ops")
            page.get_by_label("Password").fill(token)
            page.keyboard.press("Enter")
            page.get_by_role("link", name=name).click()
            expect(page.locator("#trend .main-svg").first).to_be_visible()

            start_test()
            press(f"Abort {name}")
            expect(page.locator("#outcome")).to_contain_text("Aborted by ops")
            assert block() == found

            start_test()
            with slow_scripts(page):
                page.locator("#waiting a").click()
                page.locator("#ms").press("Home")
            expect(page.locator("#design")).to_contain_text("preview")
            expect(page.get_by_role("button", name="Approve")).to_have_count(0)
            page.get_by_role("link", name="Back to the proposal").click()
            assert block() == found
            press("Approve and write")
            expect(page.locator("#state")).to_contain_text(re.compile("probation|kept"))
            assert block()[1] != found[1]

            with slow_scripts(page):
                page.get_by_role("link", name="History", exact=True).click()
                press("Roll back")
            expect(page.locator("#said")).to_contain_text("Now running")
            assert block() == found

            service.terminate()
            assert service.wait() == 0
            expect(page.locator("#contact")).to_contain_text("STALE")
