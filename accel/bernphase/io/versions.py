"""The check that every stored format shares."""

import numbers

EXPORT_VERSION = 1


def require_version(found: object, newest: int) -> None:
    if not isinstance(found, numbers.Integral) or int(found) < 1:
        raise ValueError("it has no format version, so it is damaged or was not saved by bernphase")
    if int(found) > newest:
        raise ValueError(
            f"it has format version {found}, and this bernphase reads up to {newest}; upgrade to a newer one"
        )
