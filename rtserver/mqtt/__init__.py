"""A broker as the backbone between stations, engines and casters. docs/reference/mqtt.md lists the topics."""
