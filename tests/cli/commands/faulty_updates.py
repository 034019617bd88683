"""Run `fwdint update` on many copies of a store, each in a child process that meets a fault.

    python faulty_updates.py STORE FILE REVISION_FILE COPIES

Each copy is left in COPIES, and the children's exit codes and messages are printed as JSON by the
copy's name. Forking spares each child the imports, which take longer than the update.
"""

import itertools
import json
import os
import resource
import shutil
import signal
import sys
import time
import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path

from fwdint.cli import main

# Kills spread over all the writes, and at each of the last, among which the pointer moves.
SPREAD, LAST = 8, 4


def on_writes(action):
    """Call `action` with a running count, before anything is created, renamed or deleted."""
    count = itertools.count()

    def hook(event, arguments):
        opens = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if opens or event in ("os.mkdir", "os.rename", "os.remove", "os.rmdir"):
            action(next(count))

    sys.addaudithook(hook)


def signal_at(write, number=signal.SIGKILL):
    on_writes(lambda count: count == write and os.kill(os.getpid(), number))


def limit_files(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def update(store, file):
    main(["update", str(store), str(file), "--until", "2002-04", "--quiet", "--out", os.devnull])


def start(store, file, prepare=lambda: None):
    reader, writer = os.pipe()
    if child := os.fork():
        os.close(writer)
        return child, reader
    code = 1
    try:
        signal.alarm(300)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.dup2(writer, sys.stderr.fileno())
        prepare()
        update(store, file)
    except SystemExit as stop:
        code = stop.code
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def finish(child, reader):
    with os.fdopen(reader) as messages:
        text = messages.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), text


def run(store, file, revision, copies):
    def copy(name):
        return shutil.copytree(store, copies / name)

    # Once here, so that the children inherit everything that is loaded on first use.
    with suppress(SystemExit):
        update(copy("whole"), file)
    began = time.monotonic()
    tally = partial(on_writes, lambda _: os.write(sys.stderr.fileno(), b"\0"))
    writes = finish(*start(copy("counted"), file, tally))[1].count("\0")
    duration = time.monotonic() - began

    points = {*range(0, writes, writes // SPREAD), *range(writes - LAST, writes)}
    faults = {f"killed-{write}": partial(signal_at, write) for write in sorted(points)}
    faults["interrupted"] = partial(signal_at, writes // 2, signal.SIGINT)
    faults |= {f"limited-{size}": partial(limit_files, size) for size in (0, 4000)}
    results = {name: finish(*start(copy(name), file, how)) for name, how in faults.items()}
    for share in (0.2, 0.6, 0.9):
        child, reader = start(copy(f"timed-{share}"), file)
        time.sleep(share * duration)
        os.kill(child, signal.SIGKILL)
        results[f"timed-{share}"] = finish(child, reader)
    raced = copy("raced")
    results["raced"] = [finish(*racer) for racer in [start(raced, file), start(raced, revision)]]
    print(json.dumps(results))


if __name__ == "__main__":
    # What a killed process wrote stays in the system's cache, so flushing it would only cost time.
    os.fsync = lambda _: None
    run(*map(Path, sys.argv[1:]))
