"""People at the console of an Area, with no network between."""

import re

import httpx

from loopwright.agent.access import Accounts
from loopwright.agent.web import create_app

PASSWORD = "a sticky valve"


class Visitors:
    """There is an account for each role, under the role's name."""

    def __init__(self, service):
        self.app, accounts = create_app(service), Accounts(service.tuner.journal)
        roles = ("viewer", "operator", "engineer")
        self.tokens = {role: accounts.add(role, role, PASSWORD) for role in roles}

    def anonymous(self):
        transport = httpx.ASGITransport(self.app)
        return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1:8080")

    def program(self, role):
        client = self.anonymous()
        client.headers["Authorization"] = f"Bearer {self.tokens[role]}"
        return client

    async def browser(self, role):
        """Signed in with a cookie, and sending its page's CSRF token."""
        client = self.anonymous()
        await client.post("/api/session", json={"name": role, "password": PASSWORD})
        page = (await client.get("/inbox")).text
        client.headers["X-CSRF-Token"] = re.search(r'name="csrf" content="(.+?)"', page)[1]
        return client


def visit(area, script):
    """Serve the area, and call `script` with the service and its visitors."""
    return area.serve(lambda service: script(service, Visitors(service)))
