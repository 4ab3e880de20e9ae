"""NETCONF over SSH (RFC 6242).

A device's worker thread makes blocking calls on a session. asyncssh carries the bytes of every
session, on one thread that they share.
"""

import warnings

with warnings.catch_warnings():
    # asyncssh names cryptography's deprecated DSA types as it loads.
    warnings.simplefilter("ignore")
    import asyncssh  # noqa: F401
