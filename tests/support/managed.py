"""Apache Kafka set up as a hosted service would be, and an identity provider for it."""

import base64
import json
import subprocess
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote_plus

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
)

from tests.support.processes import LOOPBACK, Process, free_port, is_listening, wait_until
from tests.support.rights import BROKER_SETTINGS
from tests.support.servers import _create_topics, _settings, kafka_jars, prepare_kafka

SUPERUSER, SECRET, SCOPE = "root", "open sesame:&+%", "kafka"
# With these and a source of tokens, a command logs in at `login_address`.
LOGIN = {
    "STREAMPROC_KAFKA_SECURITY_PROTOCOL": "SASL_PLAINTEXT",
    "STREAMPROC_KAFKA_OAUTH_EXTENSIONS": "logicalCluster=lkc-1,identityPoolId=pool-2",
}
_PLUGINS = Path(__file__).with_name("managed_plugins")
_LISTENER = "listener.name.sasl_plaintext"
_MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
_HOSTED = {
    "authorizer.class.name": BROKER_SETTINGS["authorizer.class.name"],
    "super.users": f"User:ANONYMOUS;User:{SUPERUSER}",
    f"{_LISTENER}.sasl.enabled.mechanisms": "OAUTHBEARER",
    f"{_LISTENER}.oauthbearer.sasl.jaas.config": (
        f'{_MODULE} required unsecuredLoginStringClaim_sub="broker" '
        f'unsecuredValidatorRequiredScope="{SCOPE}";'
    ),
    # With any value here, the broker closes a connection whose token has expired.
    "connections.max.reauth.ms": 3_600_000,
    "log.cleaner.backoff.ms": 200,
}
_PLUGIN_SETTINGS = (
    "create.topic.policy.class.name=TopicPolicy",
    f"{_LISTENER}.oauthbearer.sasl.server.callback.handler.class=TokenCheck",
)


class ManagedKafka(Process):
    """One node. At `login_address` it takes tokens, and a user has only the rights it is granted.

    At `address` anyone may do anything. See `managed_plugins` for what it refuses.
    """

    def __init__(self, folder, javac):
        ports = {name: free_port() for name in ("PLAINTEXT", "SASL_PLAINTEXT", "CONTROLLER")}
        self._port = ports["PLAINTEXT"]
        self.address = f"{LOOPBACK}:{self._port}"
        self.login_address = f"{LOOPBACK}:{ports['SASL_PLAINTEXT']}"
        settings = _settings(folder / "data", ports["CONTROLLER"]) | _HOSTED
        settings |= {
            "process.roles": "broker,controller",
            "node.id": 1,
            "listeners": ",".join(f"{name}://{LOOPBACK}:{port}" for name, port in ports.items()),
        }
        jars, classes = f"{kafka_jars()}/*", folder / "classes"
        sources = list(_PLUGINS.glob("*.java"))
        subprocess.run([javac, "-proc:none", "-cp", jars, "-d", classes, *sources], check=True)
        command = prepare_kafka(folder / "server.properties", settings)
        command[command.index(jars)] += f":{classes}"
        overrides = [word for each in _PLUGIN_SETTINGS for word in ("--override", each)]
        super().__init__([*command, *overrides], folder / "kafka.log")

    def start(self):
        self.launch().await_start(lambda: is_listening(self._port))
        self.admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        self.admin.list_topics(timeout=120)
        return self

    def create_topics(self, prefix, partitions=4):
        _create_topics(self.address, prefix, partitions)

    def grant(self, user, operation, kind, name):
        resource = ResourceType[kind.upper()], name, ResourcePatternType.LITERAL
        rule = (*resource, f"User:{user}", "*", AclOperation[operation], AclPermissionType.ALLOW)
        for done in self.admin.create_acls([AclBinding(*rule)]).values():
            done.result()
        wait_until(lambda: self.admin.describe_acls(AclBindingFilter(*rule)).result(), "the right")


def settings_of(admin, topic):
    resource = ConfigResource("topic", topic)
    entries = admin.describe_configs([resource])[resource].result()
    return {key: entry.value for key, entry in entries.items()}


def alter(admin, topic, settings):
    entries = [
        ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        for key, value in settings.items()
    ]
    resource = ConfigResource("topic", topic, incremental_configs=entries)
    admin.incremental_alter_configs([resource])[resource].result()
    wait_until(lambda: settings.items() <= settings_of(admin, topic).items(), "the settings")


def unsigned_token(user, life_s, scope=SCOPE):
    def part(fields):
        return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")

    now_s = time.time()
    claims = {"sub": user, "scope": scope, "jti": uuid.uuid4().hex, "exp": now_s + life_s}
    return f"{part({'alg': 'none'})}.{part(claims)}."


class IdentityProvider(ThreadingHTTPServer):
    """Gives a token that lasts `life_s` to any client that knows the secret.

    While `reply` holds a status, a body and headers, it answers with those instead.
    """

    def __init__(self):
        super().__init__((LOOPBACK, 0), _TokenRequest)
        self.url = f"http://{LOOPBACK}:{self.server_port}/token"
        self.life_s = 3600
        self.reply = None
        self.issued = []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def login(self, user=SUPERUSER):
        """The environment of a command that gets its tokens here."""
        return LOGIN | {
            "STREAMPROC_KAFKA_OAUTH_TOKEN_URL": self.url,
            "STREAMPROC_KAFKA_OAUTH_CLIENT_ID": user,
            "STREAMPROC_KAFKA_OAUTH_CLIENT_SECRET": SECRET,
            "STREAMPROC_KAFKA_OAUTH_SCOPE": SCOPE,
            "no_proxy": LOOPBACK,
        }

    def answer(self, authorization, form):
        pair = base64.b64decode(authorization.removeprefix("Basic ")).decode()
        user, secret = map(unquote_plus, pair.split(":"))
        if secret != SECRET or form["grant_type"] != ["client_credentials"]:
            refusal = {"error": "invalid_client", "error_description": f"{secret} is wrong"}
            return 401, json.dumps(refusal), {}
        self.issued.append(token := unsigned_token(user, self.life_s, *form.get("scope", ["none"])))
        return 200, json.dumps({"access_token": token, "expires_in": self.life_s}), {}

    def close(self):
        self.shutdown()
        self.server_close()


class _TokenRequest(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        provider = self.server
        status, body, headers = provider.reply or provider.answer(
            self.headers["Authorization"], form
        )
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
