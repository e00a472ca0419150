"""Encodes a video as H.266 in chunks, on a Dask cluster. The command is the interface; the modules are private."""


class FarmError(Exception):
    """A failure whose message is meant for the user."""
