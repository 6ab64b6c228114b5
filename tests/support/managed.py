"""A broker that is locked down as managed ones are: logins, ACLs, a topic policy and quotas."""

import base64
import json
import subprocess
import time
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient, admin

from deploy.local_broker import free_port
from tests.support.needs import program, wait_for
from tests.support.stack import local_kafka

PASSWORD = "correct horse battery"
_PACKAGE = "org.apache.kafka.common.security"
_MODULES = {
    "plain": f'plain.PlainLoginModule required user_app="{PASSWORD}"',
    "scram-sha-256": "scram.ScramLoginModule required",
    "scram-sha-512": "scram.ScramLoginModule required",
    "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="x"',
}


def certificate(folder, name):
    """A self-signed one. `NAME.pem` holds the key as well."""
    key, public = folder / f"{name}.key", folder / f"{name}.crt"
    request = (
        f"req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    )
    line = [program("openssl"), *request.split(), "-keyout", key, "-out", public]
    subprocess.run(line, check=True, capture_output=True)
    (folder / f"{name}.pem").write_text(key.read_text() + public.read_text())


def token(user, seconds=3600):
    """An unsigned JWT, which Kafka's own validator takes until it expires."""
    now = time.time()
    parts = {"alg": "none"}, {"sub": user, "iat": now - 1, "exp": now + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(x).encode()).rstrip(b"=") for x in parts)
    return b".".join([*encoded, b""]).decode()


class Managed:
    """Tests act as its administrator through `address`, which needs no login."""

    def __init__(self, folder):
        self.folder = folder
        self.sasl, self.tls = (f"127.0.0.1:{free_port()}" for _ in range(2))
        for name in ("broker", "app", "stranger"):
            certificate(folder, name)
        protocols = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL"
        extra = {
            "listeners": f"SASL_SSL://{self.sasl},SSL://{self.tls}",
            "listener.security.protocol.map": protocols,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "app.crt",
            "listener.name.ssl.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "sasl.enabled.mechanisms": ",".join(_MODULES).upper(),
            **{
                f"listener.name.sasl_ssl.{name}.sasl.jaas.config": f"{_PACKAGE}.{module};"
                for name, module in _MODULES.items()
            },
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": "3600000",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:app",
            "create.topic.policy.class.name": "Managed",
            "log.message.timestamp.before.max.ms": "3600000",
            "log.cleaner.backoff.ms": "200",
        }
        self.kafka = local_kafka(extra=extra)
        self.address, jars = self.kafka.address, self.kafka.class_path[0]
        javac = program("javac", "default-jdk-headless")
        source = Path(__file__).with_name("Managed.java")
        subprocess.run([javac, "-proc:none", "-cp", jars, "-d", folder, source], check=True)
        self.kafka.class_path.append(str(folder))

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def log_in(self, stack, user="app", mechanism="PLAIN"):
        stack.configure(kafka=self.sasl, security_protocol="sasl_ssl", sasl_mechanism=mechanism)
        stack.configure(ssl_cafile=self.folder / "broker.crt")
        stack.configure(sasl_username=user, sasl_password=PASSWORD)
        if mechanism.startswith("SCRAM"):
            kind = admin.ScramMechanism[mechanism.replace("-", "_")]
            with self.admin() as client:
                new = admin.UserScramCredentialUpsertion(user, kind, PASSWORD)
                client.alter_user_scram_credentials([new])
                wait_for(
                    lambda: kind.name in repr(client.describe_user_scram_credentials([user])),
                    "the credential",
                )

    def allow(self, user, acls):
        """`acls` are as `ballgrow topics --json` has them."""
        wanted = [
            admin.ACL(
                f"User:{user}",
                "*",
                admin.ACLOperation[operation.replace("eC", "e_C").upper()],
                admin.ACLPermissionType.ALLOW,
                admin.ResourcePattern(
                    admin.ResourceType[acl["resource"].replace("-", "_").upper()],
                    acl["name"],
                    admin.ACLResourcePatternType[acl["pattern"].upper()],
                ),
            )
            for acl in acls
            for operation in acl["operations"]
        ]
        with self.admin() as client:
            assert not client.create_acls(wanted)["failed"]

    def limit(self, client_id, bytes_a_second):
        line = f"--bootstrap-server {self.address} --alter --entity-type clients --entity-name "
        line += f"{client_id} --add-config producer_byte_rate={bytes_a_second}"
        java = ["java", "-cp", self.kafka.class_path[0], "kafka.admin.ConfigCommand"]
        subprocess.run([*java, *line.split()], check=True, capture_output=True)
