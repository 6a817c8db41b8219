"""Keeps a user's names apart from epifit's own."""

from collections.abc import Container


def free_name(name: str, taken: Container[str], prefix: str = "_") -> str:
    """The name, with the prefix as often as it takes."""
    while name in taken:
        name = prefix + name
    return name
