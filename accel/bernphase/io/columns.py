"""Picks the column that the user means."""

import reprlib
import unicodedata


def choose_column(names: list[str], wanted: str | None, candidates: list[int]) -> int:
    """The position of `wanted`, whatever its case and outer spaces; or with none, of the only candidate."""
    listing = ", ".join(map(reprlib.repr, names[:20])) + (", ..." if len(names) > 20 else "")
    if wanted is None:
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise ValueError("it has no column of numbers")
        raise ValueError(f"it has several columns ({listing}); choose one with `column`")
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [k for k, name in enumerate(names) if plain_name(name) == plain_name(wanted)]
    if not matches and wanted.isascii() and wanted.isdigit() and 0 < int(wanted[:9]) <= len(names):
        return int(wanted) - 1
    if not matches:
        raise ValueError(
            f"it has no column {wanted!r}; its columns are {listing}"
            + ("" if listing.isascii() else "; if those look wrong, give `encoding`")
        )
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are called {wanted!r}; rename one")
    return matches[0]


def plain_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
