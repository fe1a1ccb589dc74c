"""A tree of books with doubts, for the tests of all that shows them."""

import subprocess

from tests.support.messages import START_MS, tick, transfer

# Ids are users' text. This one means something to a shell, a browser, Rich and an option parser.
ODD_ID = "-<b>[red]it's {about} $HOME $&"
UNPRINTABLE_ID = "line\nbreak\x1b[2J"

DOUBTS_CONFIG = """
reporting_currency = "USD"
[books."emea/spot"]
position = { EUR = 1000 }
[books."emea/cash"]
position = { EUR = 1000 }
[books.calm]
position = { EUR = 1000 }
"""


def trade(second, trade_id, amount, price, book="emea/spot"):
    terms = {"book": book, "pair": "EURUSD", "amount": amount, "price": price}
    return {"type": "trade", "id": trade_id, "ts": START_MS + second * 1000, **terms}


# `emea/spot` buys 2,000 euros at 0.11 for 1.10. That is a gain of 1,980 dollars, and a breach of
# its position limit, which is then worse than its `data` limit. `emea/cash` lacks two trades.
DOUBTFUL_EVENTS = [
    tick(0, 1.1),
    transfer(1, 100, "calm"),
    transfer(2, 100, "emea/cash"),
    trade(3, ODD_ID, 2000, 0.11),
    trade(4, "t2", 5, "cheap", "emea/cash"),
    trade(5, UNPRINTABLE_ID, 5, 1.1, "emea/cash"),
]


def send_doubtful_events(service):
    service.send_events(DOUBTFUL_EVENTS)
    for name in ("calm", "emea", "emea/cash", "emea/spot"):
        service.await_book(name, lambda book: book["version"] >= len(DOUBTFUL_EVENTS))
    return service


def arguments_in(command):
    """The arguments that Bash gives to `streamproc` for a command, with its reason filled in."""
    command = command.replace("…", "Checked with the bank")
    script = f"streamproc() {{ printf '%s\\0' \"$@\"; }}; {command}"
    printed = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    return printed.decode().split("\0")[:-1]
