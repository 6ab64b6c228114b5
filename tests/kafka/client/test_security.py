"""Each kind of login, on a real broker."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, quote_plus

import pytest

from tests.support.command import write_csv
from tests.support.managed import PASSWORD, token
from tests.support.needs import wait_for
from tests.support.stack import Stack, as_messages
from tests.support.streams import blobs

TOKEN_SECONDS = 4


@pytest.fixture
def stack(managed, tmp_path):
    with Stack(managed.address, tmp_path) as stack:
        managed.log_in(stack)
        yield stack


@pytest.fixture
def issuer():
    """A token endpoint, with a list of the tokens that it has given."""
    login = base64.b64encode(f"app:{quote_plus(PASSWORD)}".encode()).decode()
    form = {"grant_type": ["client_credentials"], "scope": ["kafka"]}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            asked = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            good = self.headers["Authorization"] == f"Basic {login}" and asked == form
            self.send_response(200 if good else 401)
            self.end_headers()
            if good:
                server.given.append(new := token("app", TOKEN_SECONDS))
                body = {"access_token": new, "expires_in": TOKEN_SECONDS}
                self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.given, server.url = [], f"http://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def with_certificate(stack, managed, name):
    stack.configure(kafka=managed.tls, security_protocol="ssl", sasl_username="")
    for option, ending in (("ssl_certfile", "crt"), ("ssl_keyfile", "key")):
        stack.configure(**{option: managed.folder / f"{name}.{ending}" if name else ""})


@pytest.mark.long
def test_tokens_are_renewed_as_they_expire_and_no_secret_shows(stack, issuer):
    stack.configure(
        sasl_mechanism="oauthbearer", sasl_token_url=issuer.url, sasl_token_scope="kafka"
    )
    stack.configure(sasl_extension="logicalCluster=lkc-1")
    stack.create_source()
    stack.send(as_messages(blobs(1000)))
    serve = stack.start("serve", "--window", 500, "--workers", 1, "--log-level", "debug")
    stack.wait_until_done(1000)
    # Four processes each renew at half a token's life, so these outlast every token so far.
    enough = len(issuer.given) + 12
    wait_for(lambda: len(issuer.given) >= enough, "new tokens")
    stack.send(as_messages(blobs(500)))
    stack.wait_until_done(1500)
    pids = [serve.pid, *(event["child_pid"] for event in stack.events(serve, "started a role"))]
    assert len(pids) == 4
    shown = [Path(f"/proc/{pid}/cmdline").read_text() for pid in pids]
    shown += [stack.log(serve), stack.run("status", "--json").stdout]
    shown += [repr(message.value) for message in stack.messages(f"{stack.name}.setup")]
    assert "Bootstrap complete" in stack.log(serve)
    assert not any(secret in text for text in shown for secret in (PASSWORD, *issuer.given))
    stack.configure(sasl_password="hunter22")
    assert "refused a token, with status 401" in stack.run("status", status=2).stderr


@pytest.mark.parametrize(
    "client", ["kafka-python", pytest.param("confluent", marks=pytest.mark.long)]
)
@pytest.mark.parametrize(
    "login", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "token", "certificate"]
)
@pytest.mark.one_in(2)
def test_a_login_writes_and_reads(stack, managed, tmp_path, login, client):
    stack.configure(kafka_client=client)
    if login == "certificate":
        with_certificate(stack, managed, "app")
        both = [(managed.folder / f"app.{ending}").read_text() for ending in ("crt", "key")]
        (tmp_path / "both.pem").write_text("".join(both))
        stack.run("send", write_csv(tmp_path / "first.csv", blobs(30)))
        stack.configure(ssl_certfile=tmp_path / "both.pem", ssl_keyfile="")
    elif login == "token":
        (tmp_path / "token").write_text(token("app") + "\n")
        stack.configure(sasl_mechanism="OAUTHBEARER", sasl_token_file=tmp_path / "token")
    else:
        managed.log_in(stack, mechanism=login)
    stack.run("send", write_csv(tmp_path / "in.csv", blobs(30)))
    assert len(stack.run("tail", stack.source, "--no-follow").stdout.splitlines()) == 10


def gives_up(stack, message):
    worker = stack.start("worker")
    assert worker.wait() == 2
    assert message in stack.log(worker)
    assert not [e for e in stack.events(worker, "waiting to try again") if message in e["cause"]]
    assert "hunter22" not in stack.log(worker)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sasl_password": "hunter22"}, "refused the login"),
        ({"ssl_cafile": ""}, "is not trusted"),
        ({"sasl_password": ""}, "SASL needs"),
        ({"sasl_mechanism": "OAUTHBEARER"}, "--sasl-token-file"),
        ({"ssl_certfile": __file__}, "not a PEM certificate"),
        ({"kafka_option": "sasl.plain.password=hunter22"}, "Put it in --kafka-config"),
        ({"kafka_option": "isolation_level=read_uncommitted"}, "cannot be changed"),
        ({"kafka_option": "linger=5"}, "Did you mean 'linger_ms'"),
    ],
)
def test_a_role_that_cannot_connect_gives_up_and_says_why(stack, change, message):
    stack.configure(**change)
    gives_up(stack, message)


@pytest.mark.parametrize("name", ["stranger", None])
def test_a_certificate_that_is_missing_or_unknown_ends_the_role(stack, managed, name):
    with_certificate(stack, managed, name)
    gives_up(stack, "wants a client certificate")


def test_an_expired_token_ends_the_role(stack, tmp_path):
    (tmp_path / "token").write_text(token("app", -0.5))
    stack.configure(sasl_mechanism="OAUTHBEARER", sasl_token_file=tmp_path / "token")
    gives_up(stack, "Check the token")
