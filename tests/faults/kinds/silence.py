"""Connections that go silent, to Kafka or to Redis."""

from tests.support.processes import wait_until


def silence(rig, proxies, cause):
    """Silence the open connections. The workers must give up each one that they try to use."""
    links = [link for proxy in proxies for link in proxy.silence()]

    def waited_on():
        return [link.swallowed for link in links if link.swallowed and not link.is_given_up]

    wait_until(waited_on, "a request to be swallowed")
    rig.check_accounted_for(cause)
    rig.insist(lambda: waited_on() and f"silent connections are kept, after {waited_on()}")
