"""examples/petstore, by the commands of its README."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from harness.client import Client
from harness.launcher import Up
from harness.ports import free_address, split
from harness.processes import Process
from harness.waiting import until

EXAMPLE = Path(__file__).parents[2] / "examples" / "petstore"
_, IMPORTS, CALLS = re.findall(r"```sh\n(.*?)```", (EXAMPLE / "README.md").read_text(), re.S)


def test_the_pet_store_does_what_its_readme_says(tmp_path):
    store, address = shutil.copytree(EXAMPLE, tmp_path / "store"), free_address()
    sources = store / "sources.json"
    sources.write_text(sources.read_text().replace("127.0.0.1:9100", address))
    (token := tmp_path / "supplier-token").write_text("a-token\n")
    command = [sys.executable, store / "supplier.py", token, split(address)[1]]
    supplier = Process(command, tmp_path / "supplier.log")

    def run(script):
        script = script.replace("localhost:8080", up.edge.address)
        script = script.replace("localhost:8081", up.api.address).replace(
            "/import", "/import?wait=20"
        )
        script = script.replace("$(openssl rand -hex 32)", "a-key").replace("curl ", "curl -si ")
        return subprocess.check_output(["sh", "-c", f"KEY=a-key\n{script}"], cwd=store, text=True)

    try:
        with Up(tmp_path / "up", f"--secrets-dir={tmp_path}") as up:
            up.wait_up()
            imported = run(IMPORTS)
            assert '"created"' in imported and "arning" not in imported, imported
            assert not re.search(r"HTTP/1.1 [45]", imported), imported
            until(lambda: Client(address).get("/v1/food").status == 401)
            until(lambda: up.edge.get("/api/pets").status == 200)
            *at_once, soon = CALLS.splitlines()
            for line in at_once:
                assert line.rpartition("# ")[2] in run(line), line
            until(lambda: soon.rpartition("# ")[2] in run(soon))
            assert "/api/pets" in until(lambda: up.edge.get("/spec").json["paths"])
    finally:
        supplier.kill()
