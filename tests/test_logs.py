import json
import os
import subprocess
import sys

from tests.support import cli

HOSTILE = "one\ntwo \x1b[2J"
PROGRAM = f"""
import logging
from streamproc.cli.logs import start_logging
start_logging()
logging.getLogger("streamproc.desk").warning("Book %s", {HOSTILE!r})
"""


def logged(program=PROGRAM, **env):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env).stderr


def test_a_line_of_text_holds_nothing_that_a_terminal_obeys():
    assert logged().endswith("Z WARNING Book one\\ntwo \\x1b[2J\n")


def test_json_on_request():
    entry = json.loads(logged(STREAMPROC_LOG_FORMAT="json"))

    assert entry.pop("ts").endswith("Z")
    assert entry == {"level": "warning", "logger": "streamproc.desk", "message": f"Book {HOSTILE}"}


def test_the_reason_for_an_exit_is_json_too(tmp_path):
    env = os.environ | {"STREAMPROC_LOG_FORMAT": "json"}

    result = cli.run("serve", "--config", tmp_path / "absent.toml", env=env)

    assert "absent.toml" in json.loads(result.stderr)["message"]


def test_an_unknown_format_is_named():
    assert "must be text or json, not 'xml'" in logged(STREAMPROC_LOG_FORMAT="xml")


TOKEN, PASSWORD = "a-token-of-24-characters", "s3cret/word"
LIBRARIES_AT_WORK = """
import asyncio, gc, logging, os
from aiohttp import web
from streamproc.cli.logs import start_logging

async def fails(request):
    raise KeyError(f"a bug with {os.environ['STREAMPROC_READ_TOKEN']} in it")

async def forgotten(error):
    raise error

async def send(port, request):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(request + b"\\r\\nHost: a\\r\\nConnection: close\\r\\n\\r\\n")
    await reader.read()

async def main():
    app = web.Application()
    app.router.add_get("/", fails)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    for _ in range(50):
        await send(runner.addresses[0][1], b"GET / HTTP/1.1")
        await send(runner.addresses[0][1], b"GET / HTTP/1.1\\r\\nCookie : another-secret")
        asyncio.create_task(forgotten(ConnectionRefusedError("the broker is away")))
        logging.getLogger("aiokafka.conn").error("Unable to connect")
    asyncio.create_task(forgotten(ZeroDivisionError("the password is s3cret/word")))
    await runner.cleanup()
    await asyncio.sleep(0)
    gc.collect()

start_logging()
asyncio.run(main())
"""


def test_what_libraries_catch_is_logged_once_and_without_secrets():
    secrets = {
        "STREAMPROC_READ_TOKEN": TOKEN,
        "STREAMPROC_REDIS": "redis://:s3cret%2Fword@localhost",
    }

    log = logged(LIBRARIES_AT_WORK, **secrets)

    assert log.count("KeyError: 'a bug with *** in it'") == 1
    assert "in fails" in log
    assert "ERROR   Task exception was never retrieved" in log
    assert "  ZeroDivisionError: the password is ***" in log
    assert log.count("WARNING Task exception was never retrieved: the broker is away") == 1
    assert log.count("malformed HTTP") == 1
    assert log.count("Traceback") == 2
    for unwanted in (TOKEN, PASSWORD, "another-secret", "Unable to connect"):
        assert unwanted not in log
