"""The commands that run, or set up, a service."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from streamproc.cli.options import (
    DATA,
    DEFAULT_PORT,
    DEFAULT_URL,
    KAFKA,
    LOOPBACK,
    PORT,
    REDIS,
    URL,
    ConfigFile,
    Host,
    Prefix,
)

app = typer.Typer()
topics = typer.Typer(help="Manage the Kafka topics.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(topics, name="topics")


@app.command()
def demo(
    port: Annotated[int | None, PORT] = None,
    exit_at_end: Annotated[bool, Option("--exit", help="Run at full speed, and end.")] = False,
) -> None:
    """Watch sample books on real rates.

    Runs serve on the ECB's daily rates, through the Swiss franc's jump and the Brexit vote.
    """
    from streamproc.cli.service.demo import run_demo

    run_demo(port, exit_at_end=exit_at_end)


@app.command()
def demo_feed(
    url: Annotated[str, URL] = DEFAULT_URL,
    kafka: Annotated[str | None, KAFKA] = None,
    prefix: Prefix = "",
) -> None:
    """Send made-up rates and trades until stopped. Never aim it at real books.

    It sends through Kafka if that is given, and else to the URL.
    """
    from streamproc.cli.service.demo_feed import run_demo_feed

    run_demo_feed(url, kafka, prefix)


@app.command()
def serve(
    config: ConfigFile,
    data: Annotated[Path | None, DATA] = None,
    redis: Annotated[str | None, REDIS] = None,
    port: Annotated[int, PORT] = DEFAULT_PORT,
    host: Host = LOOPBACK,
    prefix: Prefix = "",
) -> None:
    """Run on one machine, taking events over HTTP."""
    _run(config, host, port, redis=redis, data=data, kafka=None, prefix=prefix)


@app.command()
def worker(
    config: ConfigFile,
    kafka: Annotated[str, KAFKA],
    redis: Annotated[str, REDIS],
    port: Annotated[int, PORT] = DEFAULT_PORT,
    host: Host = LOOPBACK,
    advertise: Annotated[
        str | None,
        Option(envvar="STREAMPROC_ADVERTISE", metavar="URL", help="Where other workers reach it."),
    ] = None,
    prefix: Prefix = "",
) -> None:
    """Run a Faust worker on Kafka. Run as many as there are partitions."""
    _run(
        config, host, port, redis=redis, data=None, kafka=kafka, prefix=prefix, advertise=advertise
    )


@topics.command()
def create(
    kafka: Annotated[str, KAFKA],
    partitions: Annotated[
        int | None, Option(min=1, help="The most workers that can share the books. [default: 4]")
    ] = None,
    replication: Annotated[
        int | None,
        Option(
            min=-1,
            help="Copies of each, or -1 for the cluster's default. "
            "[default: 3, or the size of a smaller cluster]",
        ),
    ] = None,
    prefix: Prefix = "",
    to_set: Annotated[
        list[str] | None,
        Option("--set", metavar="[TOPIC:]KEY=VALUE", help="Give a setting. May be repeated."),
    ] = None,
    to_omit: Annotated[
        list[str] | None,
        Option("--omit", metavar="[TOPIC:]KEY", help="Leave a setting out. May be repeated."),
    ] = None,
    mend: Annotated[
        bool, Option("--mend", help="Also put right the settings of topics that exist.")
    ] = False,
) -> None:
    """Create the topics that are missing, and check those that exist.

    Exits with status 1 if a topic is unfit, or falls short of the options.
    """
    import asyncio

    from streamproc.cli.logs import start_logging
    from streamproc.runtime.findings import act_on
    from streamproc.runtime.kafka.cluster import Kafka
    from streamproc.runtime.kafka.provision import provide_topics
    from streamproc.runtime.kafka.topic_plan import TopicPlan

    def tell(outcome: str, name: str) -> None:
        print(f"{outcome:<8} {name}", flush=True)

    start_logging()
    cluster = Kafka.from_environment(kafka, prefix)
    plan = TopicPlan.from_options(prefix, partitions, replication, to_set or [], to_omit or [])
    act_on(asyncio.run(provide_topics(cluster, plan, tell, mend=mend)))


def _run(
    config_file: Path,
    host: str,
    port: int,
    *,
    redis: str | None,
    data: Path | None,
    kafka: str | None,
    prefix: str,
    advertise: str | None = None,
) -> None:
    from streamproc.files.configuration import read_config

    config = read_config(config_file)

    import asyncio

    from streamproc.cli.logs import start_logging
    from streamproc.cli.service.run import Servers, run_service

    start_logging()
    servers = Servers.of(redis, data, kafka, prefix)
    service = run_service(config, servers, host, port, advertise=advertise, config_file=config_file)
    asyncio.run(service)
