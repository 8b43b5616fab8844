"""What Find means on every page. `matches` in the pages' draw.js does the same."""

from collections.abc import Callable


def finder(find: str) -> Callable[..., bool]:
    """Tells whether each word of `find` is in one of a row's cells, in any letter case."""
    words = find.casefold().split()

    def matches(*cells: object) -> bool:
        text = " ".join(map(str, cells)).casefold()
        return all(word in text for word in words)

    return matches
