"""The channel that the manual shows, taken from the page itself."""

from functools import cache

from tests.docs.pages import examples


def example_source():
    """The example without its study."""
    return examples("guides/your-own", "python")[1].partition("\nrows = ")[0]


@cache
def example_channel():
    """The example's class, registered."""
    namespace = {"__name__": "manual_example"}
    exec(example_source(), namespace)
    return namespace["BiLaplace"]
