"""The errors that users see, each with a message that gives the cause and the cure."""


class VlnsfError(Exception):
    """The work could not be done, for a reason outside the input: a full disk, a lost cluster."""


class InputError(VlnsfError, ValueError):
    """A study file, argument or folder that cannot be used as given."""
