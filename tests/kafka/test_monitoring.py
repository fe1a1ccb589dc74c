"""What the page and the alerts read, from a worker that stands by and from one in trouble."""

from contextlib import closing

from tests.support.messages import DESK, tick, transfer
from tests.support.processes import wait_until
from tests.support.service import Cluster


def test_a_standby_answers_for_the_owner_and_trouble_shows(
    tmp_path, apache_kafka, redis_server, write_config
):
    config = write_config(DESK)
    cluster = Cluster(tmp_path, apache_kafka, redis_server.url, partitions=1, forked=True)
    with closing(cluster):
        workers = [cluster.worker(config).launch() for _ in range(2)]
        cluster.await_shared([worker.await_ready() for worker in workers], partitions=1)
        standby, owner = sorted(workers, key=lambda worker: len(worker.partitions()))
        cluster.send([tick(0, 1.1), transfer(1, 100)])
        standby.await_book("desk", lambda book: book["balances"])

        assert standby.get("/v1/correlations")["currencies"] == ["EUR"]
        assert [rate["price"] for rate in standby.get("/v1/overview")["rates"]] == [1.1]
        assert owner.metric("outbox_age_seconds") == 0

        topic = f"{cluster.prefix}limit-breaches"
        apache_kafka.admin.delete_topics([topic])[topic].result()
        cluster.send([transfer(2, 5000)])
        wait_until(lambda: owner.metric("outbox_age_seconds") > 3, lambda: owner.log)
        assert owner.metric("stalled_seconds") > 0

        owner.kill()
        overview = standby.get("/v1/overview")
        assert [each["live"] for each in overview["partitions"]] == [False]
        assert [each["book"] for each in overview["books"]] == ["desk"]
