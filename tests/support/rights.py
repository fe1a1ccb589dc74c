"""Takes rights and bandwidth away from the one Kafka user that has a password.

The tests' own clients do not log in. Kafka calls them ANONYMOUS, and lets them do anything.
"""

import socket
import struct
from contextlib import contextmanager

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.support.processes import wait_until

USER, PASSWORD = "treasury", "correct-horse-battery"
_PLAIN = "org.apache.kafka.common.security.plain.PlainLoginModule"
# For a broker with a listener named SASL_PLAINTEXT. A controller takes the first three too.
BROKER_SETTINGS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
    "super.users": "User:ANONYMOUS",
    "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN",
    "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
        f'{_PLAIN} required user_{USER}="{PASSWORD}";'
    ),
}
# The environment with which a command logs in on that listener.
LOGIN = {
    "STREAMPROC_KAFKA_SECURITY_PROTOCOL": "SASL_PLAINTEXT",
    "STREAMPROC_KAFKA_USERNAME": USER,
    "STREAMPROC_KAFKA_PASSWORD": PASSWORD,
}
_ALTER_CLIENT_QUOTAS = 49


@contextmanager
def denied(admin, operation, name, kind="topic"):
    """Within the block, the user may do anything to that topic or group but `operation`."""
    resource = ResourceType[kind.upper()], name, ResourcePatternType.LITERAL
    # A resource that has any rule is closed to whoever no rule allows.
    allowing = (*resource, "User:*", "*", AclOperation.ALL, AclPermissionType.ALLOW)
    denying = (*resource, f"User:{USER}", "*", AclOperation[operation], AclPermissionType.DENY)

    def is_denied():
        return bool(admin.describe_acls(AclBindingFilter(*denying)).result())

    for rule in (allowing, denying):
        for done in admin.create_acls([AclBinding(*rule)]).values():
            done.result()
    wait_until(is_denied, "the right to be taken")
    try:
        yield
    finally:
        for done in admin.delete_acls([AclBindingFilter(*denying)]).values():
            done.result()
        wait_until(lambda: not is_denied(), "the right to be given back")


@contextmanager
def quota(address, name, value):
    """Within the block, the user has that quota, such as `consumer_byte_rate`."""
    _alter_quota(address, name, value, remove=False)
    try:
        yield
    finally:
        _alter_quota(address, name, 0, remove=True)


def _alter_quota(address, name, value, *, remove):
    """Send version 0 of the request by hand, since no Python client has it."""

    def text(words):
        return struct.pack(">h", len(words)) + words.encode()

    one = struct.pack(">i", 1)  # the length of each array
    header = struct.pack(">hhi", _ALTER_CLIENT_QUOTAS, 0, 1) + text("tests")
    entity = one + text("user") + text(USER)
    change = one + text(name) + struct.pack(">d?", value, remove)
    request = header + one + entity + change + struct.pack(">?", False)
    host, _, port = address.split(",")[0].rpartition(":")
    with socket.create_connection((host, int(port)), timeout=60) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        with connection.makefile("rb") as reply:
            *_, error = struct.unpack(">iiiih", reply.read(18))
    assert error == 0, f"Kafka refused the quota with error {error}"
