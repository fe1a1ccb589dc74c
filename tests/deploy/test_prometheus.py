"""The shipped scrape configuration and rules, in a real Prometheus that watches a `serve`."""

import json
from contextlib import suppress
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml

from tests.support.compose import DEPLOY
from tests.support.messages import DESK, swings, tick
from tests.support.processes import LOOPBACK, Process, free_port, wait_until
from tests.support.service import settle

OLD, NEW = "the-old-token-0123456789", "the-new-token-0123456789"


class Prometheus(Process):
    """Runs deploy/prometheus/compose.yml, at a quicker pace, on one target."""

    def __init__(self, program, folder, service):
        self.port, self.token_file = free_port(), folder / "read_token"
        settings = yaml.safe_load((DEPLOY / "prometheus/compose.yml").read_text())
        settings["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        settings["rule_files"] = [str(DEPLOY / "prometheus/rules.yml")]
        (job,) = settings["scrape_configs"]
        job["authorization"]["credentials_file"] = str(self.token_file)
        job["static_configs"] = [{"targets": [f"{LOOPBACK}:{service.port}"]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
        self.token_file.write_text(OLD)
        command = [program, f"--web.listen-address={LOOPBACK}:{self.port}"]
        command += [
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/series",
        ]
        super().__init__(command, folder / "prometheus.log")

    def ask(self, path):
        with suppress(OSError), urlopen(f"http://{LOOPBACK}:{self.port}/api/v1/{path}") as reply:
            return json.load(reply)["data"]
        return {}

    def series(self, query):
        found = self.ask(f"query?{urlencode({'query': query})}").get("result", [])
        return [each["metric"] for each in found]

    def next_answer(self):
        """What the next scrape that is answered finds wrong, or an empty string."""

        def scrapes():
            targets = self.ask("targets").get("activeTargets", [])
            return [each for each in targets if each["health"] != "unknown"]

        def later():
            return [
                each
                for each in scrapes()
                if each["lastScrape"] not in seen and "deadline" not in each["lastError"]
            ]

        seen = []
        for _ in range(3):  # one has ended before this call, and another may have begun
            (scrape,) = wait_until(later, lambda: self.log[-2000:])
            seen.append(scrape["lastScrape"])
        return scrape["lastError"]


@pytest.fixture
def watch(tool, tmp_path):
    made = []

    def start(service):
        made.append(Prometheus(tool("prometheus"), tmp_path, service))
        return made[-1].launch()

    yield start
    for prometheus in made:
        prometheus.kill()


def test_a_read_token_is_replaced_with_no_scrape_refused(serve, write_config, watch):
    service = serve(write_config(DESK), env={"STREAMPROC_READ_TOKEN": f"{OLD},{NEW}"}).start()
    prometheus = watch(service)
    for in_file in (OLD, f"{OLD},{NEW}\n", NEW):
        prometheus.token_file.write_text(in_file)
        assert prometheus.next_answer() == ""

    # A worker may be a step ahead of Prometheus's file, or behind it.
    service.stop()
    service.env = {"STREAMPROC_READ_TOKEN": NEW}
    service.start()
    prometheus.token_file.write_text(f"{OLD},{NEW}")
    assert prometheus.next_answer() == ""
    prometheus.token_file.write_text(f"{OLD},{OLD}")
    assert "401" in prometheus.next_answer()


def test_what_happened_before_the_first_scrape_raises_its_alert(serve, write_config, watch):
    service = serve(write_config(DESK)).start()
    service.send_events([tick(0, 1.1), *swings(2), "{oops"])
    settle([service], 4)

    prometheus = watch(service)

    def alerts():
        found = prometheus.series('ALERTS{alertstate="firing", alertname!="NoWorkers"}')
        return {(each["alertname"], each.get("limit") or each.get("reason")) for each in found}

    expected = {("LimitWasBreached", "position"), ("DeadLetters", "malformed")}
    wait_until(lambda: alerts() == expected, lambda: f"{expected}, not {alerts()}")


def test_every_limit_has_its_counters_before_its_first_breach(serve, write_config):
    service = serve(write_config(DESK)).start()
    periods = ("session", "day", "week", "month", "half_year", "year")
    limits = {"var", "cvar", "position", "data", *(f"loss_{period}" for period in periods)}

    for counter in ("streamproc_breaches_total", "streamproc_warnings_total"):
        samples = (each for each in service.samples() if each.name == counter)
        assert {each.labels["limit"]: each.value for each in samples} == dict.fromkeys(limits, 0)
