"""Theory against simulation."""

EXPORTS: dict[str, str] = {}
