import subprocess
from pathlib import Path

import pytest

from deploy.local_broker import free_port
from tests.support.command import ballgrow, write_csv
from tests.support.needs import program
from tests.support.stack import Stack, local_kafka
from tests.support.streams import blobs

PASSWORD = "correct horse battery"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("tls"), free_port()
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True
    )
    (folder / "both.pem").write_text(key.read_text() + certificate.read_text())
    login = (
        f'org.apache.kafka.common.security.plain.PlainLoginModule required user_app="{PASSWORD}";'
    )
    protocols = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL"
    extra = {
        "listeners": f"SASL_SSL://127.0.0.1:{port}",
        "listener.security.protocol.map": protocols,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "both.pem",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
    }
    with local_kafka(extra=extra) as kafka:
        yield kafka.address, f"127.0.0.1:{port}", certificate


@pytest.fixture
def stack(secured, tmp_path):
    plain, secure, certificate = secured
    with Stack(plain, tmp_path) as stack:
        stack.configure(kafka=secure, security_protocol="sasl_ssl", ssl_cafile=certificate)
        stack.configure(sasl_username="app", sasl_password=PASSWORD)
        yield stack


def test_sasl_over_tls_works_and_the_password_shows_nowhere(stack, tmp_path):
    ballgrow("send", write_csv(tmp_path / "in.csv", blobs(1000)), env=stack.env)
    serve = stack.start("serve", "--window", 500, "--workers", 1, "--log-level", "debug")
    stack.wait_until_done(1000)
    pids = [serve.pid, *(event["child_pid"] for event in stack.events(serve, "started a role"))]
    shown = [Path(f"/proc/{pid}/cmdline").read_text() for pid in pids]
    shown += [stack.log(serve), ballgrow("status", "--json", env=stack.env).stdout]
    shown += [repr(message.value) for message in stack.messages(f"{stack.name}.setup")]
    assert "Bootstrap complete" in stack.log(serve)
    assert not any(PASSWORD in text for text in shown)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sasl_password": "hunter22"}, "refused the login"),
        ({"ssl_cafile": ""}, "is not trusted"),
        ({"sasl_password": ""}, "SASL needs"),
        ({"kafka_option": "sasl.plain.password=hunter22"}, "Put it in --kafka-config"),
        ({"kafka_option": "isolation_level=read_uncommitted"}, "cannot be changed"),
        ({"kafka_option": "linger=5"}, "Did you mean 'linger_ms'"),
    ],
)
def test_a_role_that_cannot_connect_gives_up_and_says_why(stack, change, message):
    stack.configure(**change)
    worker = stack.start("worker")
    assert worker.wait() == 2
    assert message in stack.log(worker)
    assert not [e for e in stack.events(worker, "waiting to try again") if message in e["cause"]]
    assert "hunter22" not in stack.log(worker)
