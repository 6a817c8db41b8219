"""One answer to "is this the same as before?", for compile caches, journals, result folders and earlier fits.

A fingerprint covers content and never a place in a file or in memory, so it is the same in every
process. For a user's function that is its code and all that it reaches. Where something cannot be
looked into, the fingerprint is unlike any other, so that whatever depends on it is computed afresh.
"""

import secrets

from epifit.fingerprint.values import Aside as Aside, Fingerprint as Fingerprint, Walk, fields_of as fields_of


def fingerprint(*parts: object) -> Fingerprint:
    walk = Walk()
    try:
        digest = walk.text(parts)
    except RecursionError:
        return Fingerprint(secrets.token_hex(32), "it is nested too deeply")
    return Fingerprint(secrets.token_hex(32), walk.obstacle) if walk.obstacle else Fingerprint(digest)
