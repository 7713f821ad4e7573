"""Runs the ``vlnsf`` command in this process, as a shell would see it."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from vlnsf_ray.cli import main


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=refuse)


def vlnsf(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    code = 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    return Finished(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
