"""The farm keeps to a machine's memory, opens no port of its own, and speaks TLS."""

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
import pytest
from r266_farm import FarmError, memory, remote
from tools import CUTS, PROGRAMS, Farm, dask_cluster

LOCAL = [PROGRAMS / "r266-farm", "--preset=ultrafast", "--workers=2"]


@pytest.mark.parametrize(("size", "most"), [("200MB", 1), ("1GB", 2)])
def test_encoders_run_together_only_where_they_fit(
    farm: Farm, film: Path, tmp_path: Path, size: str, most: int
) -> None:
    log = farm.controls / "overlaps"
    log.touch()
    try:
        farm.succeeds(film, "-o", tmp_path / "out.mp4", "--memory", size)
        steps = log.read_text().split()
    finally:
        log.unlink()
    assert len(steps) == 2 * len(CUTS) and max(sum(map(int, steps[:end])) for end in range(len(steps))) == most


def test_the_limits_of_a_hosts_workers_are_its_budget() -> None:
    claim = memory.Claim(1, {"10.0.0.1": 1000}, None)
    assert claim.budget("10.0.0.1") == 1000 and claim.budget("10.0.0.2") > 10**8
    with pytest.raises(FarmError, match="--lookahead"), memory.admitted(claim._replace(need=1 << 50), None):
        pass


@pytest.mark.parametrize(("limit", "budgets"), [("auto", {}), ("777MB", {"127.0.0.1": 777_000_000})])
def test_only_a_limit_that_the_user_gave_is_a_budget(tmp_path: Path, limit: str, budgets: dict[str, int]) -> None:
    with (
        dask_cluster(tmp_path, [], 1, dict(os.environ), [f"--memory-limit={limit}"]) as address,
        contextlib.closing(remote.DaskCluster(address, remote.Credentials(None, None, None), quiet=True)) as cluster,
    ):
        cluster.client.wait_for_workers(1, timeout=300)
        assert cluster.memory_budgets() == budgets


def encoders_of(client: psutil.Process, farm: Farm) -> list[psutil.Process]:
    """All its processes, once two chunks are done and the next two are held."""
    deadline, before = time.monotonic() + 300, farm.encodes()
    while not (farm.controls / "second").exists() or farm.encodes() < before + 4:
        assert client.is_running() and time.monotonic() < deadline
        time.sleep(0.05)
    return client.children(recursive=True)


@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_local_workers_have_no_socket_and_end_with_the_job(farm: Farm, film: Path, tmp_path: Path, end: int) -> None:
    for name in ("first", "second"):
        subprocess.run(["rm", "-rf", farm.controls / name], check=True)
    (farm.controls / "hold").touch()
    try:
        # A shell's background job inherits an ignored SIGINT.
        command = ["env", "--default-signal=INT", *LOCAL, film, "-o", tmp_path / "out.mp4"]
        with psutil.Popen(command, env=farm.environment()) as client:
            children = encoders_of(client, farm)
            lasting = [it for it in children if it.is_running() and it.ppid() == client.pid]
            assert len(lasting) >= 2 and not any(it.net_connections("all") for it in [client, *lasting])
            client.send_signal(end)
        deadline = time.monotonic() + 60
        while any(it.is_running() and it.status() != psutil.STATUS_ZOMBIE for it in children):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        subprocess.run(["rm", "-rf", *(farm.controls / name for name in ("hold", "first", "second"))], check=True)


def test_a_killed_local_worker_changes_nothing(farm: Farm, film: Path, undisturbed: Path, tmp_path: Path) -> None:
    (farm.controls / "kill-worker").touch()
    subprocess.run([*LOCAL, film, "-o", tmp_path / "out.mp4"], env=farm.environment(), check=True, timeout=600)
    assert not (farm.controls / "kill-worker").exists()
    assert (tmp_path / "out.mp4").read_bytes() == undisturbed.read_bytes()


def certificate(folder: Path, name: str) -> list[str]:
    """Dask's flags for one that is its own authority."""
    public, private = folder / f"{name}.pem", folder / f"{name}.key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=farm".split()
    subprocess.run([*request, "-out", public, "-keyout", private], check=True, capture_output=True)
    return [f"--tls-ca-file={public}", f"--tls-cert={public}", f"--tls-key={private}"]


@pytest.fixture(scope="module")
def secure(tmp_path_factory: pytest.TempPathFactory) -> Iterator[tuple[Farm, list[str]]]:
    folder = tmp_path_factory.mktemp("secure")
    flags = certificate(folder, "farm")
    with dask_cluster(folder, ["--protocol", "tls", *flags], 1, dict(os.environ)) as address:
        yield Farm(address, folder), flags


def test_tls(secure: tuple[Farm, list[str]], film: Path, undisturbed: Path, tmp_path: Path) -> None:
    (farm, flags), output = secure, tmp_path / "out.mp4"
    assert farm.scheduler.startswith("tls://")
    farm.fails_with("needs --tls-ca-file", film, "-o", output)
    farm.fails_with("there is no file", film, "-o", output, *flags, "--tls-key=missing")
    farm.fails_with("cannot reach", film, "-o", output, *flags, f"--tls-cert={film}")
    farm.fails_with("certificate", film, "-o", output, *certificate(tmp_path, "stranger"))
    farm.succeeds(film, "-o", output, *flags)
    output.unlink()
    names = [f"DASK_DISTRIBUTED__COMM__TLS__{name}" for name in ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY")]
    settings = {name: flag.partition("=")[2] for name, flag in zip(names, flags, strict=True)}
    assert farm.run(film, "-o", output, env=os.environ | settings).returncode == 0
    assert output.read_bytes() == undisturbed.read_bytes()
