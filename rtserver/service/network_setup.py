"""What a configuration says of the network's stations and models."""

from dataclasses import replace

from protocols.files.antex import igs_name, read_antex_files
from protocols.files.blq import read_blq
from protocols.files.stations import read_stations, station_name
from protocols.gnss.errors import InputError
from protocols.gnss.station import Station
from rtserver.config.options import Config
from rtserver.engine.setup import Setup


def _check_roles(config: Config) -> None:
    options = config.network
    for key, names in (("hold", options.hold), ("believe", options.believe)):
        if unknown := sorted(set(names) - {station.name for station in config.station}):
            raise InputError(
                f"network.{key}: there is no station {unknown[0]}. Give the name of a [[station]]."
            )
    if both := sorted(set(options.hold) & set(options.believe)):
        raise InputError(f"network.believe: {both[0]} is in network.hold too. Name it in only one of them.")


def read_survey(config: Config) -> dict[str, Station]:
    """Of the configured stations that have a position there or in the CSV, in the network's frame."""
    _check_roles(config)
    listed = read_stations(config.network.stations) if config.network.stations else {}
    surveyed = {}
    for station in config.station:
        name = station.name
        if station.place:
            surveyed[name] = Station(name, station.place, igs_name(station.antenna), station.eccentricity)
        elif found := listed.get(station_name(name)):
            surveyed[name] = Station(name, found.marker, found.antenna, found.eccentricity)
    hold = config.network.hold
    believed = [*hold, *config.network.believe] if hold else [station.name for station in config.station]
    unlisted = [s.name for s in config.station if s.name in believed and s.name not in surveyed]
    if unlisted and config.frame.follows_the_present:  # a guess at its frame could cost rovers a metre
        raise InputError(
            f"frame: station {unlisted[0]} has no listed position, and a stream does not say which frame its "
            "own is in. Give it a position, or have it surveyed from others that network.hold names."
        )
    return {
        name: replace(station, marker=config.frame.to_network(station.marker, config.date))
        for name, station in surveyed.items()
    }


def read_setup(config: Config) -> Setup:
    options = config.network
    loading = read_blq(options.loading) if options.loading else {}
    # BLQ has four letters. The others stay too, for stations that a reload adds.
    loading |= {entry.name: loading[entry.name[:4]] for entry in config.station if entry.name[:4] in loading}
    antennas = read_antex_files(options.antex) if options.antex else ()
    return Setup(
        read_survey(config),
        antennas,
        loading,
        options.systems,
        options.deadline,
        options.hold,
        options.believe,
    )
