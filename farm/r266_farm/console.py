"""What a job tells its user on standard error: as text, or as a JSON object on each line."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from tqdm import tqdm

# Lines of text come at most so often in a stage.
LINES_A_STAGE = 20

prints_json = False


def tell(event: str, message: str, **facts: object) -> None:
    label = "warning: " if event == "warning" else ""
    line = json.dumps({"event": event, "message": message, **facts}) if prints_json else f"r266-farm: {label}{message}"
    tqdm.write(line, file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        tell("warning", warning)


@contextlib.contextmanager
def progress(stage: str, total: int, quiet: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the number of pictures that have just been done."""
    began, done, has_bar = time.monotonic(), 0, sys.stderr.isatty() and not quiet and not prints_json

    def advance(pictures: int) -> None:
        nonlocal done
        before, done = done, done + pictures
        bar.update(pictures)
        if prints_json or (
            not quiet and not has_bar and LINES_A_STAGE * done // total > LINES_A_STAGE * before // total
        ):
            seconds = time.monotonic() - began
            tell(
                "progress",
                f"{stage} {100 * done // total} %",
                stage=stage,
                pictures=done,
                total=total,
                percent=round(100 * done / total, 1),
                seconds=round(seconds, 2),
                seconds_left=round(seconds * (total - done) / done, 2) if done else None,
            )

    with tqdm(desc=stage, total=total, unit=" pictures", disable=not has_bar, leave=False) as bar:
        if total:
            advance(0)
        yield advance
