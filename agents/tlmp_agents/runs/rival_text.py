"""The text by which an output folder recognises a rival's policy when a run is resumed."""

from functools import singledispatch


@singledispatch
def rival_text(rival: object) -> str | None:
    """Return a text that holds all of a rival's policy, or None if it is the user's own code.

    A class of policies that can be saved registers its text here.
    """
    return None
