"""A broker as the backbone between stations, engines and casters. docs/mqtt.md lists the topics."""
