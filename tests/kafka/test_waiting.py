"""What a role waits for, instead of exiting."""

import socket

import pytest

from tests.support.needs import wait_for
from tests.support.stack import ROLES


def await_cause(stack, process, cause):
    def logged():
        assert process.poll() is None
        return any(cause in line["cause"] for line in stack.events(process, "waiting to try again"))

    wait_for(logged, cause)


@pytest.mark.parametrize("role", ROLES)
def test_a_role_waits_for_a_broker(stack, role):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        process = stack.start(role, "--kafka", f"127.0.0.1:{held.getsockname()[1]}")
        await_cause(stack, process, "Kafka")
        process.terminate()
        assert process.wait() == 0


def test_roles_wait_for_the_pipeline_and_its_creator_for_the_source(stack):
    del stack.env["BALLGROW_SOURCE"]
    assert "Give --source" in stack.run("serve", status=2).stderr
    roles = stack.start_all().values()
    for process in roles:
        await_cause(stack, process, "no pipeline")
    creator = stack.start("dispatcher", "--source", stack.source)
    await_cause(stack, creator, "does not exist yet")
    stack.create_source()
    wait_for(stack.status, "the pipeline", pause=0.3)
    creator.terminate()
    wait_for(lambda: all(stack.events(process, "working") for process in roles), "every role")
