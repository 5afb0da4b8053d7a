"""Closed surfaces from STL files, and the signed distance to them. This does not start Firedrake."""

import os

from .surface import Surface

# libigl would otherwise start a thread for each of the node's cores on every rank.
os.environ.setdefault("IGL_NUM_THREADS", "1")

__all__ = ["Surface"]
