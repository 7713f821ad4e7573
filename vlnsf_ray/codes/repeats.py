"""Codes that are sent again from the start once all their bits have gone."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, model_serializer

from vlnsf_ray.codes.codec import CodeModel


class RepeatingCode(CodeModel):
    """With ``rotate_repeats``, a bit's next copy is better or worse protected by a QAM symbol."""

    # False is stored as None, so that stating the default makes no new study.
    rotate_repeats: Annotated[bool | None, AfterValidator(lambda wanted: wanted or None)] = None

    @model_serializer(mode="wrap")
    def _without_default(self, dump: Callable[[Any], dict[str, Any]]) -> Any:
        """A user's code may pass ``model_dump()`` on as its own parameters."""
        return {k: v for k, v in dump(self).items() if k != "rotate_repeats" or v}
