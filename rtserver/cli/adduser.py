"""`rtserver adduser`."""

from rtserver.cli.user import Area, Connections, Expires, File, Mountpoints, Name, Starts, add


def adduser(
    config: File,
    name: Name,
    mountpoint: Mountpoints = None,
    connections: Connections = 0,
    expires: Expires = None,
    starts: Starts = None,
    area: Area = None,
) -> None:
    """The same as `rtserver user add`."""
    add(config, name, mountpoint, connections, expires, starts, area)
