"""The deployment files, checked without a container engine."""

import json
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import dockerfile
import pytest
import typer
import yaml
from stream_ballgrow.coordinator.command import coordinator
from stream_ballgrow.workers.commands import dispatcher, worker

from stream_ballgrow.cli import launch, main, options
from stream_ballgrow.monitor.metrics import Metrics
from tests.support.command import command
from tests.support.needs import program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))
ROLES = {f"ballgrow-{role.__name__}": role for role in (dispatcher, worker, coordinator)}


def check(*line):
    done = subprocess.run(line, cwd=DEPLOY / "prometheus", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def parse(line, variables):
    """Take a container's command and variables through the real parser and validators."""
    if line[0] == "ballgrow":
        parser, line = typer.main.get_command(main.app).commands[line[1]], line[1:]
    else:
        parser = typer.main.get_command(launch.typer_app(ROLES[line[0]]))
    flags = parser.make_context(line[0], line[1:]).params
    given = {name.removeprefix("BALLGROW_").lower(): value for name, value in variables.items()}
    given |= {name: value for name, value in flags.items() if value and name != "inputs"}
    groups = options.option_groups()
    for name, value in given.items():
        next(group for group in groups if name in group.model_fields).build({name: value})


def test_prometheus_and_alertmanager_accept_their_files():
    promtool = program("promtool", "prometheus")
    check(promtool, "check", "config", "prometheus.yml")
    check(promtool, "test", "rules", "rules_test.yml")
    check(program("amtool", "prometheus-alertmanager"), "check-config", "alertmanager.yml")


def test_every_rule_is_described_and_in_the_runbook():
    (group,) = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert entries == [rule["alert"] for rule in group["rules"]]
    for rule in group["rules"]:
        assert rule["labels"]["severity"]
        assert rule["annotations"].keys() >= {"summary", "description"}


def test_the_docs_list_exactly_the_metrics_that_exist():
    pages = [
        Metrics(role).routes()["/metrics"]().body.decode()
        for role in ("dispatcher", "worker", "coordinator")
    ]
    real = set(re.findall(r"# TYPE ballgrow_(\w+)", "".join(pages)))
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    listed = re.findall(r"`(\w+)[^`]*`", " ".join(cells))
    assert set(listed) == real | {"process_up"}


def test_every_file_names_the_image_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    files = [*ROOT.glob("deploy/**/*.yaml"), ROOT / "docs/deploy.md"]
    tags = [tag for x in files for tag in re.findall(r"stream-ballgrow:([\w.]+)", x.read_text())]
    assert set(tags) == {version}


def test_the_compose_file():
    path = DEPLOY / "compose.yaml"
    check(*command("--builtin-schema", "vendor.compose-spec", path, program="check-jsonschema"))
    services = yaml.safe_load(path.read_text())["services"].values()
    ours = [service for service in services if "build" in service]
    assert len(ours) == 4
    for service in ours:
        line = service["command"]
        for step in map(shlex.split, line[2].split("&&")) if line[0] == "sh" else [line]:
            parse(step, service["environment"])
    for service in services:
        assert service["restart"] == "unless-stopped"
        assert all(
            (DEPLOY / volume.split(":")[0]).exists() for volume in service.get("volumes", [])
        )
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_the_kubernetes_manifests():
    check(*command("--strict", *MANIFESTS, program="kubernetes-validate"))
    documents = [
        document for path in MANIFESTS for document in yaml.safe_load_all(path.read_text())
    ]
    variables = next(document["data"] for document in documents if document["kind"] == "ConfigMap")
    pods = [d["spec"]["template"]["spec"] for d in documents if d["kind"] == "Deployment"]
    assert {pod["containers"][0]["command"][0] for pod in pods} == ROLES.keys()
    for container in (pod["containers"][0] for pod in pods):
        parse(container["command"], variables)
        probed = {
            container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")
        }
        assert probed < Metrics(container["name"]).routes().keys()


def test_the_dockerfile():
    steps = dockerfile.parse_file(str(DEPLOY / "Dockerfile"))
    assert {step.cmd.lower() for step in steps} <= {name.lower() for name in dockerfile.all_cmds()}
    last = {step.cmd.lower(): step.value for step in steps}
    assert int(last["user"][0].split(":")[0]) > 0
    parse(list(last["cmd"]), {})
    copied = [
        name
        for step in steps
        if step.cmd.lower() == "copy" and not step.flags
        for name in step.value[:-1]
    ]
    assert len(copied) == 5
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.parametrize(
    ("line", "variables"),
    [
        (["ballgrow-worker", "--lisen", "1"], {}),
        (["ballgrow-worker"], {"BALLGROW_SHARD": "4"}),
        (["ballgrow", "serve"], {"BALLGROW_K": "0"}),
    ],
)
def test_that_parsing_would_notice_a_mistake(line, variables):
    with pytest.raises(Exception, match=r"lisen|^$|k is '0'"):
        parse(line, variables)


def test_dashboards_open_on_the_provisioned_data_source():
    provisioned = DEPLOY / "grafana/provisioning/datasources/prometheus.yml"
    (source,) = yaml.safe_load(provisioned.read_text())["datasources"]
    chosen = [
        json.loads(path.read_text())["templating"]["list"][0]["current"]
        for path in DEPLOY.glob("grafana/dashboards/*.json")
    ]
    assert chosen == [{"text": source["name"], "value": source["uid"]}] * 2


def test_dashboard_panels_do_not_overlap():
    for path in DEPLOY.glob("grafana/dashboards/*.json"):
        places = [panel["gridPos"] for panel in json.loads(path.read_text())["panels"]]
        cells = [
            (at["x"] + x, at["y"] + y)
            for at in places
            for x in range(at["w"])
            for y in range(at["h"])
        ]
        assert len(cells) == len(set(cells)) > 0
