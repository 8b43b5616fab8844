"""`rtserver adduser`."""

from rtserver.cli.user import Connections, Expires, File, Mountpoints, Name, add


def adduser(
    config: File,
    name: Name,
    mountpoint: Mountpoints = None,
    connections: Connections = 0,
    expires: Expires = None,
) -> None:
    """The same as `rtserver user add`."""
    add(config, name, mountpoint, connections, expires)
