"""Runs many commands in one child process, since each start would cost a second of imports."""

import io
import json
import os
import subprocess
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

PLUGIN = Path(__file__).with_name("plugin")


def environment(*code):
    """With the plug-in, any `code` ahead of what is installed, and no setting of ours."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith("SUPERTUNE_")}
    path = [*map(str, code), str(PLUGIN), *filter(None, [clean.get("PYTHONPATH")])]
    return clean | {"PYTHONPATH": os.pathsep.join(path), "OPENBLAS_NUM_THREADS": "1"}


class Shell:
    """`with Shell(folder) as shell:`, then `shell("status", "-c", config)`, working in `folder`."""

    def __init__(self, folder, *code):
        self._folder = folder
        self._env = environment(*code) | {"XDG_STATE_HOME": str(folder)}

    def __enter__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-P", __file__]
        self._process = subprocess.Popen(command, cwd=self._folder, env=self._env, **pipes)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def __call__(self, *args, expect=0, **variables):
        print(json.dumps([args, variables], default=str), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, f"{args} crashed"
        done = SimpleNamespace(**json.loads(answer))
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == expect, (args, done.stderr)
        return done

    def json(self, *args, **options):
        return json.loads(self(*args, "--json", **options).stdout)


def _serve():
    (script,) = entry_points(group="console_scripts", name="supertune")
    main = script.load()
    for line in sys.stdin:
        args, variables = json.loads(line)
        sys.argv[1:] = map(str, args)
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
        code = 0
        with patch.dict(os.environ, variables), redirect_stdout(out), redirect_stderr(err):
            try:
                main()
            except SystemExit as ending:
                code = ending.code or 0
            except Exception:
                # Later tests need this process.
                traceback.print_exc()
                code = 1
        stdout, stderr = (stream.buffer.getvalue().decode() for stream in (out, err))
        done = {"returncode": code, "stdout": stdout, "stderr": stderr}
        print(json.dumps(done), flush=True)


if __name__ == "__main__":
    _serve()
