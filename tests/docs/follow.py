"""Follows a guide in the current folder, as a reader would: `python -m tests.docs.follow PAGE`.

A TOML block is saved under the name that the text before it gives. Shell and Python blocks are run.
Each line of a text block must be in the output of the block before it, apart from spacing.
"""

import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.docs.pages import blocks


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    print(output := done.stdout + done.stderr, flush=True)
    assert done.returncode == 0, f"failed: {command[-1]}"
    return output


@contextmanager
def _serving():
    """`vlnsf serve` in the reader's other terminal."""
    with subprocess.Popen(
        ["vlnsf", "serve"],
        stdout=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as server:
        try:
            assert any("http://" in line for line in server.stdout), "the server did not start"
            yield
        finally:
            server.send_signal(signal.SIGINT)
            server.communicate()


def _squeezed(text):
    return " ".join(text.split())


def follow(text):
    """The quoted lines that were not printed."""
    output, missing = "", []
    with ExitStack() as terminals:
        for language, content, before in blocks(text):
            if language == "toml":
                Path(re.findall(r"`(\S+\.toml)`", before)[-1]).write_text(content, encoding="utf-8")
            elif content == "vlnsf serve\n":
                terminals.enter_context(_serving())
            elif language == "sh":
                # Without -e and the split, a failure on the left of && would go unseen.
                output = _run("bash", "-ec", content.replace(" && ", "; "))
            elif language == "python":
                Path("example.py").write_text(content, encoding="utf-8")
                output = _run(sys.executable, "example.py")
            else:
                assert language == "text", f"a block of {language!r} cannot be followed"
                lines = map(_squeezed, content.splitlines())
                missing += [line for line in lines if line not in _squeezed(output)]
    return missing


if __name__ == "__main__":
    if lines := follow(Path(sys.argv[1]).read_text(encoding="utf-8")):
        sys.exit("\n".join(["These lines were not printed:", *lines]))
