"""Takes a real Redis back to an earlier moment, as a failover to a replica that was behind does."""


def remember(client):
    """Returns a function that puts every key back as it is now. Nothing may be writing."""
    dumps = {key: client.dump(key) for key in client.scan_iter()}

    def roll_back():
        with client.pipeline(transaction=True) as at_once:
            at_once.flushdb()
            for key, dump in dumps.items():
                at_once.restore(key, 0, dump)
            at_once.execute()

    return roll_back
