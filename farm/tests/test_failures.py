"""Workers and jobs are killed, and stored chunks are reused only where they are right."""

import contextlib
import functools
import hashlib
import os
import resource
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import pytest
from r266_farm import chunk, cli, encode, job, plan, recipe, remote, rendition, tasks
from tools import CUTS, Farm, ffmpeg, pictures


def test_a_killed_worker_changes_nothing(farm: Farm, film: Path, undisturbed: Path, tmp_path: Path) -> None:
    before = farm.encodes()
    (farm.controls / "kill-worker").touch()
    farm.succeeds(film, "-o", tmp_path / "out.mp4")
    assert farm.encodes() - before == len(CUTS) + 1
    assert (tmp_path / "out.mp4").read_bytes() == undisturbed.read_bytes()


def test_a_dead_workers_finished_tasks_do_not_run_again(farm: Farm, tmp_path: Path) -> None:
    log, gate = tmp_path / "log", tmp_path / "gate"
    scripts = [f"echo $PPID >>{log}", f"until [ -e {gate} ]; do sleep 0.05; done"]
    calls = [functools.partial(subprocess.call, ["sh", "-c", script]) for script in scripts]
    with contextlib.closing(remote.DaskCluster(farm.scheduler, remote.Credentials(None, None, None), True)) as cluster:
        results = cluster.results("test", calls)
        try:
            assert next(results) == (0, 0)
            # The scheduler has heard of the release once it has answered a later task.
            cluster.client.submit(int, pure=False).result()
            workers = set(cluster.client.nthreads())
            os.kill(int(log.read_text()), signal.SIGKILL)
            deadline = time.monotonic() + 300
            while len(set(cluster.client.nthreads()) - workers) < 1:
                assert time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            gate.touch()
        assert next(results) == (1, 0)
        farm.wait_until_no_task_is_wanted()
    assert len(log.read_text().split()) == 1


@pytest.fixture(scope="module")
def killed(farm: Farm, film: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The folder of a job that was killed after two chunks. It was to replace an older file."""
    folder = tmp_path_factory.mktemp("killed")
    (folder / "out.mp4").write_text("older")
    (farm.controls / "hold").touch()
    with subprocess.Popen(farm.command(film, "-o", folder / "out.mp4")) as job:
        try:
            deadline = time.monotonic() + 300
            while len(list(folder.glob("*/*.chunk"))) < 2:
                assert job.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            farm.fails_with("another job", film, "-o", folder / "out.mp4")
        finally:
            job.kill()
    farm.wait_until_no_task_is_wanted()
    (farm.controls / "hold").unlink()
    assert (folder / "out.mp4").read_text() == "older"
    return folder


@pytest.fixture
def output(killed: Path, tmp_path: Path) -> Iterator[Path]:
    """The output of a copy of the killed job."""
    shutil.copytree(killed, tmp_path / "job")
    yield tmp_path / "job/out.mp4"
    assert [path.name for path in (tmp_path / "job").iterdir()] == ["out.mp4"]


def test_a_killed_job_resumes(farm: Farm, film: Path, undisturbed: Path, output: Path, tmp_path: Path) -> None:
    before = farm.encodes()
    shutil.move(f"{output}.r266-farm", tmp_path)
    assert "(2 reused)" in farm.succeeds(film, "-o", output, "--work-dir", tmp_path)
    assert farm.encodes() - before == len(CUTS) - 2
    assert output.read_bytes() == undisturbed.read_bytes()


def test_a_job_resumes_with_a_build_of_other_parameter_sets(
    farm: Farm, film: Path, undisturbed: Path, output: Path, tmp_path: Path
) -> None:
    (farm.controls / "other-build").touch()
    try:
        farm.succeeds(film, "-o", tmp_path / "other.mp4")
        assert "(2 reused)" in farm.succeeds(film, "-o", output)
    finally:
        (farm.controls / "other-build").unlink()
    mixed, old, new = (pictures(path) for path in (output, undisturbed, tmp_path / "other.mp4"))
    assert all(picture in others for picture, *others in zip(mixed, old, new, strict=True))
    assert old != mixed != new
    assert b"vvi1" in output.read_bytes() and b"vvc1" in undisturbed.read_bytes()


def test_a_damaged_chunk_is_made_again(farm: Farm, film: Path, undisturbed: Path, output: Path) -> None:
    path = next(output.parent.glob("*/*.chunk"))
    path.write_bytes(path.read_bytes()[:-1])
    assert "(1 reused)" in farm.succeeds(film, "-o", output)
    assert output.read_bytes() == undisturbed.read_bytes()


def test_chunks_that_each_had_the_whole_bitrate_are_kept(
    farm: Farm, film: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def begin_as_a_release_without_sharing(coder: rendition.Coder, parts: list[plan.Part], _: object) -> None:
        tasks.perform([encode.Encode(coder.recipe, recipe.Order(parts[1]))])
        raise KeyboardInterrupt

    arguments = [str(film), "-o", str(tmp_path / "out.mp4"), "--bitrate", "80"]
    monkeypatch.setattr(rendition.Coder, "code", begin_as_a_release_without_sharing)
    with pytest.raises(KeyboardInterrupt):
        job.run(cli.parse([str(word) for word in farm.command(*arguments)[1:]]))
    assert "(1 reused)" in farm.succeeds(*arguments)
    assert len(pictures(tmp_path / "out.mp4")) == len(pictures(film))


def test_other_options_reuse_nothing(farm: Farm, film: Path, output: Path) -> None:
    assert "(0 reused)" in farm.succeeds(film, "-o", output, "--crf", "33")


def test_another_source_reuses_nothing(farm: Farm, film: Path, output: Path, tmp_path: Path) -> None:
    # Only its last pictures differ.
    ffmpeg("-i", film, *"-c copy -frames:v 150".split(), tmp_path / film.name)
    assert "(0 reused)" in farm.succeeds(tmp_path / film.name, "-o", output)


def test_a_full_disk_leaves_the_old_output(farm: Farm, film: Path, undisturbed: Path, output: Path) -> None:
    most = undisturbed.stat().st_size // 2
    farm.fails_with(
        "File too large", film, "-o", output, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    )
    assert output.read_text() == "older"
    assert f"({len(CUTS)} reused)" in farm.succeeds(film, "-o", output)


def test_a_chunk_that_decodes_wrongly_is_not_kept(farm: Farm, film: Path, tmp_path: Path) -> None:
    (farm.controls / "damage").touch()
    try:
        farm.fails_with("fails its check", film, "-o", tmp_path / "out.mp4", "--keyint=0", "--scenecut=off")
    finally:
        (farm.controls / "damage").unlink()
    assert not list(tmp_path.iterdir())


def test_a_chunk_of_version_1_opens(tmp_path: Path) -> None:
    body = (
        b'{"parameter_sets": ["0079"], "sizes": [2, 1], "places": [0, 1], "keyframes": [true, false], '
        b'"warnings": [], "cpu_seconds": 1.5}\na\nb'
    )
    (tmp_path / "old").write_bytes(b"r266-farm chunk 1 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body))
    assert chunk.load(tmp_path / "old") == (chunk.Chunk(["0079"], [2, 1], [0, 1], [True, False], [], 1.5), b"a\nb")
