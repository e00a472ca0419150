"""The tests run the installed `r266-farm`, with `r266` on the PATH and the judge in `R266_FFMPEG`."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import distributed
import pytest
from tools import SCENES, Farm, dask_cluster, ffmpeg

# Stands in for r266 on the workers. It counts encodes, and files in its folder change what it does.
SHIM = """#!/bin/sh
here=$(dirname "$0")
if [ "$1" = encode ] && [ "${{6%=*}}" = --threads ]; then
    echo >>"$here/encodes"
    if rm "$here/kill-worker" 2>/dev/null; then
        head -c 100000 >/dev/null
        kill -9 $PPID
        exit 1
    fi
    if [ -e "$here/hold" ] && ! mkdir "$here/first" 2>/dev/null && ! mkdir "$here/second" 2>/dev/null; then
        while [ -e "$here/hold" ]; do sleep 0.05; done
        exit 1
    fi
fi
if [ "$1" = decode ] && [ -e "$here/damage" ]; then
    tr '\\125' '\\126' | "{real}" "$@"
    exit
fi
if [ "$1" = encode ] && [ -e "$here/other-build" ]; then
    set -- "$@" --tools cclm=off,sao=off --crf 30
fi
if [ "$1" = encode ] && [ -e "$here/overlaps" ]; then
    echo 1 >>"$here/overlaps"
    sleep 0.5
    trap 'echo -1 >>"$here/overlaps"' EXIT
fi
"{real}" "$@"
"""


@pytest.fixture(scope="session")
def farm(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Farm]:
    """A real scheduler and two worker processes on the loopback address."""
    folder = tmp_path_factory.mktemp("cluster")
    real = shutil.which("r266")
    assert real, "r266 is not on the PATH; scripts/test puts it there"
    (folder / "r266").write_text(SHIM.format(real=real))
    (folder / "r266").chmod(0o755)
    (folder / "encodes").touch()
    with dask_cluster(folder, [], 2, Farm("", folder).environment()) as address:
        with distributed.Client(address, timeout=300) as client:
            client.wait_for_workers(2, timeout=300)
        yield Farm(address, folder)


@pytest.fixture(scope="session")
def film(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Four scenes at a variable rate, in open groups that ignore the cuts, with sound."""
    path = tmp_path_factory.mktemp("film") / "film.mp4"
    ffmpeg(
        f"-filter_complex {SCENES},settb=1/1000,setpts=N*40+mod(N*N\\,31)+500*gt(N\\,70) -f lavfi -i sine=d=7 "
        "-fps_mode passthrough -enc_time_base filter -c:v libx264 -crf 12 -g 25 -x264-params scenecut=0:open-gop=1",
        path,
    )
    return path


@pytest.fixture(scope="session")
def undisturbed(farm: Farm, film: Path) -> Path:
    output = film.with_name("undisturbed.mp4")
    farm.succeeds(film, "-o", output)
    return output
