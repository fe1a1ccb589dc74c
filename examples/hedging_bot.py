"""Hedges each breach until it clears, and never trades the same hedge twice.

python examples/hedging_bot.py --url http://127.0.0.1:8470 --folder bot-state
"""

import argparse
import json
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread

from streamproc.client import Client, Gap, LimitRecord, StateRecord

MOST_HEDGES_IN_A_ROW = 200
ASK_AGAIN_AFTER_S = 1
ANY_BOOK = ""


def hedge_tree(client, root, pending):
    """Trade one hedge at a time, since each changes what the tree's other books need.

    Returns what stands in the way of the next one, such as a wide quote.
    """
    booked = (0, 0)
    for _ in range(MOST_HEDGES_IN_A_ROW):
        advice = client.hedge(root)
        if not (hedge := advice.hedge):
            return advice.hedge_blocked_by
        if (advice.epoch, hedge.basis) < booked:
            raise SystemExit(f"our last hedge in {root} was not booked: see the dead letters")
        name = f"hedge-{advice.epoch}-{hedge.basis}"
        trades = [
            {"type": "trade", "id": f"{name}-{leg}"}
            | {"pair": deal.pair, "amount": deal.amount, "price": deal.price}
            for leg, deal in enumerate(hedge.trades)
        ]
        # As one package, no limit is judged on half of the hedge.
        package = {"type": "package", "id": name, "ts": advice.ts, "book": hedge.book}
        package["changes"] = trades
        # Write down what we are about to do before doing it.
        intent = {"root": root, "epoch": advice.epoch, "trades": [package]}
        pending.with_suffix(".new").write_text(json.dumps(intent))
        pending.with_suffix(".new").replace(pending)
        client.send(package)  # a real bot deals with its bank here, under the same ids
        pending.unlink()
        booked = (advice.epoch, hedge.basis + len(trades))
        print(f"Hedged {hedge.limit} in {hedge.book} with {len(trades)} trades", flush=True)
    raise SystemExit(f"{root} is still in breach after {MOST_HEDGES_IN_A_ROW} hedges")


def listen(records, troubled):
    """Put each book that may need a hedge in a queue."""
    for record in records:
        is_breach = isinstance(record, LimitRecord) and record.status == "breach"
        # A book may have breached while it could not trade.
        is_resumed = isinstance(record, StateRecord) and record.previous == "halted"
        if is_breach or is_resumed or isinstance(record, Gap):
            troubled.put(record.book)


def run(client, subscriber, folder):
    records = subscriber.subscribe(folder / "bookmark.json", new_only=True, all_gaps=True)
    if (pending := folder / "pending.json").exists():  # we died half way
        intent = json.loads(pending.read_text())
        if client.hedge(intent["root"]).epoch == intent["epoch"]:
            client.send(*intent["trades"])  # an id counts only once
        pending.unlink()
    troubled = SimpleQueue()
    troubled.put(ANY_BOOK)  # for whatever was in the queue or blocked when we last stopped
    listener = Thread(target=listen, args=(records, troubled), daemon=True)
    listener.start()
    print("Watching for breaches", flush=True)

    # No record says when an obstacle has gone, so a tree that has one is asked about again.
    blocked = {}
    while listener.is_alive():
        books = list(blocked)
        with suppress(Empty):
            books.append(troubled.get(timeout=ASK_AGAIN_AFTER_S))
        books += [troubled.get() for _ in range(troubled.qsize())]
        if ANY_BOOK in books:
            books += [each.book for each in client.books()]
        for root in sorted({book.split("/")[0] for book in books if book}):
            known = blocked.pop(root, None)
            if obstacles := hedge_tree(client, root, pending):
                blocked[root] = obstacles
                if obstacles != known:
                    print(f"Cannot hedge {root} yet: {obstacles}", flush=True)
    raise SystemExit("the records have stopped")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8470")
    parser.add_argument("--kafka", help="to send and subscribe through Kafka")
    parser.add_argument("--prefix", default="")
    parser.add_argument("--folder", type=Path, default=Path("bot-state"))
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    link = {"url": options.url, "kafka": options.kafka, "prefix": options.prefix}
    # A client is for one thread, so the listener has its own.
    with Client(**link) as client:
        run(client, Client(**link), options.folder)
