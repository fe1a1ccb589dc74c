import gzip
import json
import random
from datetime import UTC, datetime

import pytest
from confluent_kafka import Producer

from streamproc.runtime.topics import partition_of
from tests.support import cli
from tests.support.messages import DESK, START_MS, statuses, swings, tick, transfer
from tests.support.processes import wait_until
from tests.support.service import as_lines, settle

BOOKS = [
    f"{root}/{leaf}" for root in ("emea", "apac", "amer", "ldn", "ny", "zürich") for leaf in "ab"
]
STEADY = DESK + '[calendar]\nclose_grace = "1h"\n'


def busy_day(count, seed=1):
    """Rates that wander and books that trade, so that limits come and go."""
    draw, mid, events = random.Random(seed), 1.1, []
    for second in range(0, count * 60, 60):
        mid = round(mid * (1 + draw.gauss(0, 0.004)), 5)
        # A trade that closed a day would do so only on its own shard, so ticks open each hour.
        if second % 3600 > 60 and draw.random() < 0.1:
            events.append(transfer(second, draw.randint(-900, 900), draw.choice(BOOKS)))
        else:
            events.append(tick(second, mid))
    return events


def by_book(records):
    """Each book's records once, without what depends on where and when they were made."""
    local = ("id", "epoch", "cause", "catching_up")
    unique = {record["id"]: record for record in records if record["type"] in ("limit", "state")}
    trimmed = [{key: each[key] for key in each if key not in local} for each in unique.values()]
    return sorted(trimmed, key=lambda record: (record["book"], record["seq"]))


def test_two_workers_give_what_replay_gives_through_a_rebalance(cluster, write_config, tmp_path):
    config, events = write_config(STEADY), busy_day(3000)
    (file := tmp_path / "events.jsonl").write_text(as_lines(events))
    # New interpreters order their sets differently, and no record may depend on that.
    expected = by_book(cli.replay(config, file, run=cli.run_fresh))
    assert len(expected) > 200
    first = cluster.worker(config, forked=False).start()

    cluster.send(events[:1000])
    second = cluster.worker(config).start()
    cluster.await_shared([first, second])
    cluster.send(events[1000:2000])
    assert first.stop() == 0
    cluster.send(events[2000:])

    wait_until(lambda: len(by_book(cluster.read("limit-breaches"))) >= len(expected), "records")
    assert by_book(cluster.read("limit-breaches")) == expected
    assert by_book(second.records()) == expected
    assert all(
        each.key().decode() in each.value().decode() for each in cluster.messages("limit-breaches")
    )


def test_workers_split_the_books_and_each_serves_them_all(cluster, write_config):
    workers = [cluster.worker(write_config(STEADY)).launch() for _ in range(2)]
    cluster.await_shared(workers)

    events = [tick(0, 1.1), "{oops", *(transfer(1, 5, book) for book in BOOKS)]
    workers[0].send_events(events)
    settle(workers, len(events))
    names = {*BOOKS, *(book.split("/")[0] for book in BOOKS), "desk"}
    wait_until(lambda: {each["book"] for each in cluster.read("risk-snapshots")} == names, "books")

    shown = [
        {each.labels["book"] for each in one.samples() if "book" in each.labels} for one in workers
    ]
    assert all(shown) and not shown[0] & shown[1] and shown[0] | shown[1] == names
    assert all({book["book"] for book in each.get("/v1/books")} == names for each in workers)
    assert [each["payload"] for each in cluster.read("dead-letters")] == ["{oops"]


def test_a_change_on_the_wrong_partition_is_forwarded_and_counts_once(cluster, write_config):
    worker = cluster.worker(write_config(STEADY)).start()
    cluster.send([tick(0, 1.1)])

    for partition in range(4):
        cluster.produce("position-changes", json.dumps(transfer(1, 2000)), partition=partition)
    cluster.producer.flush()

    settle([worker], 1 + 4 + 3)
    assert worker.metric("forwarded_total") == 3
    assert worker.await_book("desk", lambda book: book["balances"])["balances"] == {"EUR": "2000"}
    assert statuses(cluster.read("limit-breaches")) == [("position:EUR", "breach")]


def test_roots_hash_as_they_do_for_other_clients(cluster):
    roots = [f"book-{number}é" * (number % 5 + 1) for number in range(200)]
    for root in roots:
        cluster.produce("position-changes", root, key=root)
    cluster.producer.flush()

    placed = {
        each.key().decode(): each.partition() for each in cluster.messages("position-changes")
    }
    assert placed == {root: partition_of(root, 4) for root in roots}


def test_backlogs_are_merged_in_event_time_and_marked(cluster, write_config):
    config = write_config(STEADY + '[service]\ncatching_up_after = "1s"')
    # The book holds euros only around one dip, far into the ticks.
    ticks = [tick(n / 10, 1.06 if n in (5_000, 25_000) else 1.1) for n in range(30_000)]
    cluster.send([*ticks, transfer(2499, 700, "fx"), transfer(2499.5, 700, "fx")])
    cluster.send([transfer(2501, -1400, "fx")])

    cluster.worker(config).start().await_book("fx", lambda book: book["version"] == 30_003)

    (loss,) = [each for each in cluster.read("limit-breaches") if each.get("limit") == "loss_day"]
    assert (loss["status"], loss["value"]) == ("breach", pytest.approx(56))
    assert (loss["cause"]["offset"], loss["catching_up"]) == (25_000, True)


def test_odd_records_do_not_stop_the_stream(cluster, write_config):
    worker = cluster.worker(write_config(STEADY)).start()
    for topic in ("rate-ticks", "position-changes", "limit-commands"):
        for value in (None, b"", b"\xff\x00", b"[" * 100_000):
            cluster.produce(topic, value, partition=0)
    for second, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        producer = Producer(cluster.client | {"compression.type": codec})
        padded = json.dumps(tick(second, 1.1) | {"note": "a" * 2000})
        producer.produce(cluster.prefix + "rate-ticks", padded, partition=0)
        producer.flush()
    cluster.send([transfer(9, 1)])

    settle([worker], 17)
    assert worker.await_book("desk", lambda book: book["balances"])["value"] == 1.1
    assert [each["reason"] for each in cluster.read("dead-letters")] == ["malformed"] * 12


def test_only_committed_transactions_count(apache_kafka, cluster, write_config):
    worker = cluster.worker(write_config(STEADY)).start()
    cluster.send([tick(0, 1.1)])
    settings = {"transactional.id": cluster.prefix, "partitioner": "murmur2_random"}
    producer = Producer(cluster.client | settings)
    producer.init_transactions(60)

    for second, end in enumerate(
        (producer.commit_transaction, producer.abort_transaction), start=1
    ):
        producer.begin_transaction()
        producer.produce(
            cluster.prefix + "position-changes", json.dumps(transfer(second, second)), "desk"
        )
        producer.flush()
        end()
    cluster.send([tick(5, 1.11)])

    book = worker.await_book("desk", lambda book: book["value"] not in (0, 1.1))
    assert (book["balances"], book["value"]) == ({"EUR": "1"}, 1.11)
    settle([worker], 3)


def test_sigterm_commits_and_leaves_the_group(apache_kafka, cluster, write_config):
    worker = cluster.worker(write_config(STEADY)).start()
    cluster.send([tick(0, 1.1), *swings(1)])
    settle([worker], 2)

    assert worker.stop() == 0

    group = cluster.prefix + "streamproc"
    assert apache_kafka.admin.describe_consumer_groups([group])[group].result().members == []
    cluster.send(swings(2))
    worker.start().await_book("desk", lambda book: book["version"] == 4)
    settle([worker], 2)
    assert [each["seq"] for each in cluster.read("limit-breaches")] == [1, 2, 3, 4]


def test_feed_puts_each_event_on_its_topic_and_partition(cluster, tmp_path):
    events = [tick(0, 1.1), *(transfer(1, 1, book) for book in BOOKS), tick(2, 1.1)]
    (file := tmp_path / "events.jsonl").write_text(as_lines(events))

    result = cli.run("feed", file, "--kafka", cluster.broker.address, "--prefix", cluster.prefix)

    assert result.returncode == 0, result.stderr
    assert [each["ts"] - START_MS for each in cluster.read("rate-ticks")] == [0, 2000]
    changes = cluster.messages("position-changes")
    assert len(changes) == len(BOOKS)
    for change in changes:
        root = json.loads(change.value())["book"].split("/")[0]
        assert (change.key().decode(), change.partition()) == (root, partition_of(root, 4))


@pytest.mark.parametrize(("vendor", "hours_behind_utc"), [("oanda", 0), ("fxcm", 5)])
def test_real_ticks_are_never_rejected(
    apache_kafka, cluster, write_config, market_data, vendor, hours_behind_utc
):
    quotes = []
    for file in (market_data / "ticks" / vendor).iterdir():
        day, pair = file.name.split("_")[:2]
        midnight = datetime.strptime(day, "%Y%m%d").replace(tzinfo=UTC).timestamp()
        start_ms = int(midnight + hours_behind_utc * 3600) * 1000
        for line in gzip.decompress(file.read_bytes()).decode().split():
            after_ms, bid, ask = line.split(",")
            quotes.append((start_ms + int(after_ms), pair, bid, ask))
    quotes.sort(key=lambda quote: quote[0])
    worker = cluster.worker(write_config(STEADY)).start()

    for ts, pair, bid, ask in quotes:
        cluster.produce("rate-ticks", f'{{"ts":{ts},"pair":"{pair}","bid":{bid},"ask":{ask}}}')
    cluster.producer.flush()

    assert len(quotes) > 250_000
    settle([worker], len(quotes))
    assert cluster.read("dead-letters") == []


def test_a_worker_enforces_each_method_as_replay_does(cluster, write_config, tmp_path):
    methods = [
        *("normal", "filtered", "student-t", "cornish-fisher", "calibrated", "historical"),
        *("age-weighted", "bootstrap", "filtered-historical", "monte-carlo"),
    ]
    calibrated = "multipliers = [{hours = 24, confidence = 0.99, var = 2.5, cvar = 3}]"
    model = f'[model]\nhistory = "ecb"\n{calibrated}\n'
    books = "".join(f'[books.{name}]\nmethod = "{name}"\nvar = 15\n' for name in methods)
    config = write_config(STEADY + model + books)
    trades = [
        transfer(2 + step, amount, name)
        for step, amount in enumerate((5000, -4900))
        for name in methods
    ]
    events = [tick(1, 1.1), *trades, tick(9, 1.101)]
    (file := tmp_path / "events.jsonl").write_text(as_lines(events))
    replayed = cli.replay(config, file)
    assert {each["method"] for each in cli.last_snapshots(replayed).values()} == set(methods)
    worker = cluster.worker(config).start()

    cluster.send(events)

    expected = by_book(replayed)
    assert statuses(expected) == [("var", "breach"), ("var", "ok")] * len(methods)
    wait_until(lambda: len(worker.records()) >= len(expected), "records")
    assert by_book(worker.records()) == expected
