"""Parts that die come back, and however `turnout up` ends, nothing is left behind."""

import os
import shutil
import signal
import subprocess

import pytest

from harness.client import Client
from harness.launcher import COMMAND, Up
from harness.processes import clean_environment
from harness.waiting import until
from turnout.launcher.child import next_pause


def test_killed_parts_come_back_and_ctrl_c_ends_them_all(tmp_path):
    with Up(tmp_path, "--demo") as up:
        processes = len(up.wait_up().family())
        words = ("--config", "controlplane", "--mode=edge", "--mode=node", "--version=1.0.3")
        victims = {up.child(word) for word in words}
        for pid in victims:
            os.kill(pid, signal.SIGKILL)
        until(lambda: up.output.count("was ended by signal 9; restarting") == len(victims))

        def answers(version):
            ratios = [{"version": version, "trafficRatio": 1}]
            if up.api.post("/routes/hello-world/ratios", ratios).status >= 300:
                return False
            return Client(up.edge.address, up.edge.headers).get().json.get("version") == version

        until(lambda: answers("1.0.1") and answers("1.0.3"), 60)
        until(lambda: len(up.family()) == processes)

        os.killpg(up.pid, signal.SIGINT)  # as a terminal does
        assert up.popen.wait(15) == 0
        until(lambda: not up.family(), 2)


def test_a_killed_launcher_takes_everything_with_it(tmp_path):
    with Up(tmp_path) as up:
        assert len(up.wait_up().family()) >= 5
        up.popen.kill()
        until(lambda: not up.family())


def test_a_cluster_that_lost_its_store_stays_up_to_be_recovered(tmp_path):
    with Up(tmp_path, "--demo") as up:
        assert up.wait_up().terminate() == 0
        shutil.rmtree(up.data_dir / "nats")
        shutil.rmtree(up.data_dir / "controlplane")
        assert "turnout recover" in up.start().wait_up().output
        recover = [*COMMAND, "recover", "--api", up.api.address]
        subprocess.run(recover, env=clean_environment(), check=True)
        assert up.api.get("/routes/hello-world").status == 200


@pytest.mark.parametrize(
    ("number", "stage"), [(signal.SIGINT, "--config"), (signal.SIGTERM, "--mode=edge")]
)
def test_a_signal_during_start_up_stops_everything(tmp_path, number, stage):
    with Up(tmp_path) as up:
        until(lambda: up.child(stage), 60)
        up.popen.send_signal(number)
        assert up.popen.wait(15) == 0
        until(lambda: not up.family(), 2)


def test_a_hang_up_stops_everything_although_nobody_reads_the_output(tmp_path):
    class Unread(Up):
        def start(self):
            self.log.touch()
            self.popen = subprocess.Popen(
                self.command,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=clean_environment(**self.env),
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
            )
            self.popen.stdout.close()

    with Unread(tmp_path, "--log-level=info") as up:
        until(lambda: up.admin.get("/readyz").status == 200, 60)
        up.popen.send_signal(signal.SIGHUP)
        assert up.popen.wait(15) == 0
        until(lambda: not up.family(), 2)


def test_a_part_that_cannot_start_ends_the_launch_with_its_own_words(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "controlplane").write_text("a file where its folder belongs")
    with Up(tmp_path) as up:
        assert up.popen.wait(60) == 1
        assert "[controlplane] Error:" in up.output
        assert up.output.splitlines()[-1].startswith("Error: controlplane exited")
        until(lambda: not up.family(), 2)


def test_restarts_slow_down_while_a_part_keeps_dying_and_not_afterwards():
    pauses = [0.0]
    for _ in range(8):
        pauses.append(next_pause(pauses[-1], lived_seconds=1))
    assert pauses[1:] == [0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 10, 10]
    assert next_pause(10, lived_seconds=60) == 0.2
