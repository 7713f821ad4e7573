"""The base class of codes that repeat their codeword once all its bits have been sent."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, model_serializer

from vlnsf_ray.codes.codec import CodeModel


class RepeatingCode(CodeModel):
    """A ``[code]`` table with the key ``rotate_repeats``.

    That option shifts each repetition cyclically, so that successive copies of a bit fall on QAM
    bit positions of different reliability.
    """

    # False is stored as None, so that writing out the default does not change a study's hash.
    rotate_repeats: Annotated[bool | None, AfterValidator(lambda wanted: wanted or None)] = None

    @model_serializer(mode="wrap")
    def _without_default(self, dump: Callable[[Any], dict[str, Any]]) -> Any:
        """Leave ``rotate_repeats`` out of ``model_dump()`` unless it is true.

        A user's code may pass that dump on as its own parameters, and would not expect the key.
        """
        return {k: v for k, v in dump(self).items() if k != "rotate_repeats" or v}
