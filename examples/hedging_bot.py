"""Trades the hedge that comes with each breach, and never the same one twice.

python examples/hedging_bot.py --url http://127.0.0.1:8470 --folder bot-state
"""

import argparse
import json
import time
from datetime import datetime
from pathlib import Path

from streamproc.client import Client, LimitRecord


def current_hedge(client, record, earliest_basis):
    """The newer of the record's and the snapshot's, once that has seen our last trades."""
    for _ in range(300):
        hedge, book = record.hedge, client.book(record.book)
        later = book and datetime.fromisoformat(book.ts) > datetime.fromisoformat(record.ts)
        if book and (later or book.basis > hedge.basis):
            hedge = book.hedge
            if hedge is None or book.limits[hedge.limit].status != "breach":
                return None
        if hedge.basis >= earliest_basis:
            return hedge
        time.sleep(0.2)
    raise SystemExit(f"our last hedge in {record.book} was not booked: see the dead letters")


def run(client, folder):
    file = folder / "hedges.json"
    # For each tree of books: our last trades, and its basis once they are booked.
    last = json.loads(file.read_text()) if file.exists() else {}
    records = client.subscribe(folder / "bookmark.json", new_only=True)
    for hedge in last.values():
        client.send(*hedge["trades"])  # in case we died half way. An id counts only once
    print("Watching for breaches", flush=True)

    for record in records:
        if not (isinstance(record, LimitRecord) and record.status == "breach" and record.hedge):
            continue
        root = record.book.split("/")[0]
        hedge = current_hedge(client, record, last.get(root, {}).get("basis", 0))
        if hedge is None:
            continue
        trades = [
            {"type": "trade", "id": f"hedge-{hedge.basis}-{leg}", "ts": record.ts}
            | {"book": hedge.book, "pair": deal.pair, "amount": deal.amount, "price": deal.price}
            for leg, deal in enumerate(hedge.trades)
        ]
        # Write down what we are about to do before doing it.
        last[root] = {"basis": hedge.basis + len(trades), "trades": trades}
        file.with_suffix(".new").write_text(json.dumps(last))
        file.with_suffix(".new").replace(file)
        client.send(*trades)  # a real bot deals with its bank here, under the same ids
        print(
            f"Hedged {hedge.limit} of {hedge.book}: VaR is now {hedge.var_after:,.0f}", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8470")
    parser.add_argument("--kafka", help="to send and subscribe through Kafka")
    parser.add_argument("--prefix", default="")
    parser.add_argument("--folder", type=Path, default=Path("bot-state"))
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    with Client(options.url, kafka=options.kafka, prefix=options.prefix) as client:
        run(client, options.folder)
