"""The channel that the manual shows, taken from the page itself."""

import re
from functools import cache
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "channels.md"


def example_source():
    return re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL).group(1)


@cache
def example_channel():
    """The example's class, registered, without running its study."""
    namespace = {"__name__": "manual_example"}
    exec(example_source().split("\nrows = ")[0], namespace)
    return namespace["BiLaplace"]
