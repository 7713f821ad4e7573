"""The channel that the manual shows, taken from the page itself."""

from functools import cache

from tests.docs.pages import examples


def example_source():
    return examples("guides/your-own", "python")[1]


@cache
def example_channel():
    """The example's class, registered, without running its study."""
    namespace = {"__name__": "manual_example"}
    exec(example_source().split("\nrows = ")[0], namespace)
    return namespace["BiLaplace"]
