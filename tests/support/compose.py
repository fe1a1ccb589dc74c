"""Runs the Compose file and the Dockerfile as plain processes, for want of Docker.

Commands and settings are read from those files. Only where things are is changed: each host and
port becomes a port on loopback, and each path in a container a path in a folder.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import yaml

from tests.support.cli import COMMAND
from tests.support.processes import LOOPBACK, Process, free_port
from tests.support.servers import prepare_kafka
from tests.support.service import Service

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())


def image_lines(instruction):
    """What follows each such instruction in the Dockerfile's last stage."""
    stage = (CHECKOUT / "Dockerfile").read_text().replace("\\\n", " ").rpartition("\nFROM ")[2]
    return re.findall(rf"^{instruction} +(.*)", stage, re.MULTILINE)


def image_command(instruction):
    """The one such instruction that is written as a list, with this Python for the image's."""
    lists = (re.search(r'\[".*\]$', line) for line in image_lines(instruction))
    (found,) = filter(None, lists)
    program, *arguments = json.loads(found[0])
    return [*{"python": [sys.executable], "streamproc": COMMAND}[program], *arguments]


def dashboard_queries():
    for file in sorted((DEPLOY / "grafana/dashboards").glob("*.json")):
        board = json.loads(file.read_text())
        variables = {each["name"]: each["allValue"] for each in board["templating"].get("list", [])}
        for panel in board["panels"]:
            for target in panel["targets"]:
                query = target["expr"].replace("$__rate_interval", "1m")
                for name, everything in variables.items():
                    query = query.replace(f"${name}", everything)
                yield query


class Stack:
    def __init__(self, folder, tool):
        self.folder, self.tool = folder, tool
        self.ports = defaultdict(free_port)  # by "service:port"
        self.processes = {}
        subprocess.run([DEPLOY / "compose/secrets.sh", folder / ".env"], check=True)
        self.secrets = dict(line.split("=") for line in (folder / ".env").read_text().split())
        self.cache = folder / "numba"
        (settings,) = image_lines("ENV")
        self.image_env = dict(each.split("=", 1) for each in shlex.split(settings))
        del self.image_env["PATH"]
        self.image_env["NUMBA_CACHE_DIR"] = str(self.cache)
        # The image's user has no home folder, and may not make one.
        self.image_env |= {"HOME": "/dev/null/home", "XDG_STATE_HOME": ""}

    def build(self):
        """Starts the image's last step. Wait for it before starting a worker."""
        step = Process(image_command("RUN"), self.folder / "build.log", self.image_env)
        self.processes["build"] = step
        return step.launch()

    def up(self, name):
        """Starts a service, after what it depends on."""
        if name not in self.processes:
            for other, needs in COMPOSE["services"][name].get("depends_on", {}).items():
                process = self.up(other)
                if needs["condition"] == "service_healthy":
                    process.await_start(lambda other=other: self.is_healthy(other))
                else:
                    assert process.exit_status() == 0, process.log
            self.processes[name] = self._process(name).launch()
        return self.processes[name]

    def is_healthy(self, name):
        check = COMPOSE["services"][name].get("healthcheck")
        if check:
            command = [self._place(name, part) for part in check["test"][1:]]
        else:
            command = image_command("HEALTHCHECK")
        process = Process(command, self.folder / f"{name}-health.log", self.processes[name].env)
        return process.launch().exit_status() == 0

    def down(self):
        for process in self.processes.values():
            process.kill()

    def _process(self, name):
        service, home = COMPOSE["services"][name], self.folder / name
        self._mount(name)
        env = (self.image_env if "build" in service else {}) | service.get("environment", {})
        env = {key: self._place(name, value) for key, value in env.items()}
        command = [self._place(name, part) for part in service.get("command", [])]
        if name == "kafka":
            # As the image does with its variables.
            settings = {key[6:].lower().replace("_", "."): value for key, value in env.items()}
            command = prepare_kafka(home / "server.properties", settings)
        elif name == "redis":
            command = [self.tool(command[0]), *command[1:], "--bind", LOOPBACK]
        elif name == "prometheus":
            command = [self.tool("prometheus"), *command]
        else:
            command = [*image_command("ENTRYPOINT"), *command]
        process = Process(command, home / "log", env)
        return self._with_requests(process) if name.startswith("worker") else process

    def _with_requests(self, process):
        worker = Service(process.log_file.parent, "worker", env=process.env)
        worker.command, worker.port = process.command, int(process.env["STREAMPROC_PORT"])
        worker.headers = {"Authorization": f"Bearer {self.secrets['STREAMPROC_READ_TOKEN']}"}
        return worker

    def _mount(self, name):
        service, home = COMPOSE["services"][name], self.folder / name
        home.mkdir()
        for volume in service.get("volumes", []):
            source, target, *_ = volume.split(":")
            place, origin = home / target.lstrip("/"), DEPLOY / "compose" / source
            place.parent.mkdir(parents=True, exist_ok=True)
            if source in COMPOSE["volumes"]:
                place.mkdir()
            elif origin.is_file():
                shutil.copy(origin, place)
            else:
                shutil.copytree(origin, place)
                for file in place.glob("*.yml"):
                    file.write_text(self._place(name, file.read_text()))
        for secret in service.get("secrets", []):
            (home / "run/secrets").mkdir(parents=True, exist_ok=True)
            value = self.secrets[COMPOSE["secrets"][secret]["environment"]]
            (home / "run/secrets" / secret).write_text(value)

    def _place(self, name, text):
        """The text as it must read outside the container of the service `name`."""
        service = COMPOSE["services"][name]
        if re.fullmatch(r"\d{4}", text):
            return str(self.ports[f"{name}:{text}"])
        text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda found: self.secrets[found[1]], text)
        text = re.sub(
            rf"\b({'|'.join(COMPOSE['services'])})([:/])(\d{{4}})\b",
            lambda found: f"{LOOPBACK}{found[2]}{self.ports[f'{found[1]}:{found[3]}']}",
            text.replace("0.0.0.0:", f"{name}:"),
        ).replace("0.0.0.0", LOOPBACK)
        targets = [volume.split(":")[1] for volume in service.get("volumes", [])]
        mounted = "|".join(map(re.escape, [*targets, "/run/secrets"]))
        return re.sub(rf"(?<![^\s=])({mounted})", rf"{self.folder / name}\1", text)
