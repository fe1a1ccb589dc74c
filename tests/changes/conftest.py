import pytest

from tests.support.driving import Desk, fixing


class RestartingDesk(Desk):
    """A desk whose engine is saved and loaded after every event."""

    def send(self, *events, **options):
        outputs = []
        for event in events:
            outputs += super().send(event, **options)
            assert self.restart() == []
        return outputs


@pytest.fixture(params=[Desk, RestartingDesk], ids=["running", "restarting"])
def open_desk(request):
    """Makes a desk on which the euro is at 1.25 dollars, the pound at 2 and the yen at 1/100."""

    def make(reporting_currency="USD", **settings):
        desk = request.param(reporting_currency, **{"rates": {"stale_after": "9d"}, **settings})
        desk.send(fixing({"EURUSD": 1.25, "GBPUSD": 2, "USDJPY": 100}))
        return desk

    return make


@pytest.fixture
def desk(open_desk):
    return open_desk()
