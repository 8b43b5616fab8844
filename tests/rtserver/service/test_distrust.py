"""A whole server on stations whose coordinates disagree."""

import aiohttp

from harness.made_up_community import Community
from harness.served import PATIENT, first_position, pushed, served
from harness.serving import Peers, until
from protocols.files.stations import write_stations
from protocols.gnss.time import SECOND
from protocols.nmea import format_gga
from rtserver.engine.group import DISAGREEMENT
from rtserver.simulator.scenario import Scenario


async def test_the_alarm_the_health_check_the_map_and_the_rover_are_all_told(tmp_path):
    community = Community({"A": Scenario(6, 40_000, 200, duration=1200, interval=30, systems="GE", bands=2)})
    write_stations(tmp_path / "stations.csv", community.guessed().stations.values())
    *earlier, last = community
    network = {"stations": "stations.csv", "deadline": 2}
    config = {"station": pushed(*community.stations), "network": network, **PATIENT}
    async with served(tmp_path / "c.toml", **config) as server, Peers() as peers:
        await server.logged("The network is running")
        bases = {name: await peers.base(server.port, name) for name in community.stations}

        async def send(moment):
            for name, data in moment.stations:
                bases[name].send(data)
            await server.until_second(moment.time // SECOND % 604_800)

        for moment in earlier:
            await send(moment)
        status = await server.until(lambda s: any("network.hold" in alarm for alarm in s["alarms"]))
        assert status["problem"] == DISAGREEMENT
        async with aiohttp.ClientSession(server.page) as session:
            assert (await session.get("/health")).status == 503
            assert (await (await session.get("/coverage.json")).json())["sigma"] == []
        rover = await peers.rover(server.port, "VRS", format_gga(community.rovers["AR001"]))
        await server.until(lambda s: any(own["latitude"] for own in s["rovers"]))
        await send(last)
        await until(lambda: any(DISAGREEMENT in text for text in rover.texts()) and rover.bases())
        assert not first_position(rover.body).virtual
