"""Which stream each client gets, from moment to moment."""

import math
import time
from collections import Counter

from protocols.gnss.time import from_unix
from protocols.nmea import Gga
from protocols.rtcm.stations import encode_text
from rtserver.caster.client import Client, Feed
from rtserver.caster.journal import Placed, StationLeg, VirtualLeg
from rtserver.caster.relay import Fallback, Relay
from rtserver.caster.streams import BroadcastFeed, Region, Streams, least_distance
from rtserver.config.mountpoints import NEAREST_MOUNT
from rtserver.config.products import RoverOptions
from rtserver.products.deliveries import BroadcastFrames, Delivery, Refusals, VrsFrames
from rtserver.products.requests import Requests, VrsRequest
from rtserver.products.siting import INTERRUPTED, WARMING_UP
from rtserver.products.vrs.stand_in import DatedSky
from rtserver.products.vrs.stations import BESIDE, net_distances
from rtserver.registry import BROADCASTS, ROVER_STREAMS, RoverStream

# A rover's stream is chosen again, or its corrections follow it, when it has moved so far or climbed so much.
# Either changes a correction by about a millimetre.
_STEP = 100.0
_CLIMB = 10.0
# A group of stations that is silent for this long is taken to have joined another, s.
_FORGET = 300.0


class Router:
    def __init__(self, streams: Streams, options: RoverOptions, dropped: Counter[str]) -> None:
        self.streams = streams
        self.options = options
        self.requests = Requests()
        self.clients: dict[int, Client] = {}
        self._virtual: dict[Client, RoverStream] = {}
        self._dropped = dropped

    def join(self, client: Client) -> None:
        self.clients[client.id] = client
        if client.mountpoint in ROVER_STREAMS and self.streams.offers(client.mountpoint):
            self._virtual[client] = ROVER_STREAMS[client.mountpoint]
        self._route(client)

    def leave(self, client: Client) -> None:
        del self.clients[client.id]
        self._virtual.pop(client, None)
        self.requests.cancel(client.id)
        _switch(client, None)

    def needs_position(self, mountpoint: str) -> bool:
        several = mountpoint in BROADCASTS and len(self.streams.main_regions) > 1
        return self.streams.offers(mountpoint) and (several or mountpoint in (NEAREST_MOUNT, *ROVER_STREAMS))

    def locate(self, client: Client, gga: Gga) -> None:
        client.gga = gga
        if client.site and not self._has_moved(client, client.site, gga):
            return
        first = client.site is None
        client.site = gga
        if mount := self._virtual.get(client):
            distances = net_distances(self.options.net_distance) if mount.follows else BESIDE
            self.requests.place(client.id, VrsRequest(gga, mount.msm, distances))
        elif first and isinstance(client.feed, BroadcastFeed) and client.mountpoint in BROADCASTS:
            _switch(client, self._broadcast_for(client))
        self._route(client)

    def deliver(self, delivery: Delivery) -> None:
        match delivery:
            case VrsFrames():
                self._send_virtual(delivery)
            case BroadcastFrames():
                region = self.streams.region(delivery.region)
                feed = region.broadcasts[delivery.product]
                feed.opening = delivery.greeting
                if region.liveness.fresh:
                    feed.broadcast(delivery.data)
            case Refusals():
                for number, reason in delivery.reasons.items():
                    if client := self.clients.get(number):
                        client.region = None
                        client.reason = reason
                        self._route(client)

    def review(self) -> None:
        """Call it a few times a second: it notices what has stopped coming."""
        for region in list(self.streams.regions.values()):
            if region.live and not region.liveness.fresh:
                self._lose(region)
            elif not region.live and "." in region.name and time.monotonic() - region.lost > _FORGET:
                self._forget(region)
        if self.streams.refresh():
            for client in self.clients.values():
                self._route(client)

    def remove_station(self, name: str) -> None:
        del self.streams.relays[name]
        for client in self.clients.values():
            if client.mountpoint == name and client not in self._virtual:
                client.end("client of a station that was removed")
        self.review()

    def _has_moved(self, client: Client, site: Gga, gga: Gga) -> bool:
        climb = 0.0 if site.height is None or gga.height is None else abs(gga.height - site.height)
        if (mount := self._virtual.get(client)) and mount.follows:
            return site.across(gga) > _STEP or climb > _CLIMB
        reach = min(self.options.resite_distance, _STEP if client.feed or client.reason else math.inf)
        return site.across(gga) > reach or climb > self.options.resite_height

    def _send_virtual(self, epoch: VrsFrames) -> None:
        region = self.streams.region(epoch.region)
        if epoch.part == 0:
            region.liveness.beat(epoch.arrival)
        region.time = epoch.time
        group = epoch.region.partition(".")[2]
        for number, placement in epoch.placements:
            if (placed := self.clients.get(number)) and placed.journal:
                placed.journal.add(Placed(group, epoch.time, placement))
        region.serving = len(epoch.stations)
        if epoch.sky is not None:
            self.streams.models.sky = DatedSky(epoch.time, epoch.sky)
        if region.serving:
            region.stations = epoch.stations
        if not region.liveness.fresh:
            if epoch.part == 0 or region.live:  # so that an epoch of several parts counts once
                self._dropped["epoch that was ready too late"] += 1
            self._lose(region)
            return
        if not region.live:
            region.live = True
            self.review()
        clients = self.clients
        for number in epoch.opened & clients.keys():
            client = clients[number]
            _switch(client, None)
            client.region = epoch.region
            client.reason = ""
            client.told = None
            client.based = True
            client.base = -1
            if client.journal:
                client.journal.begin(VirtualLeg(group, epoch.time, 0), lambda: region.time)
        for number, data in epoch.frames.items():
            if (receiver := clients.get(number)) and receiver.region is not None:
                receiver.send(data)
                if (base := _station_id(data)) != receiver.base:
                    receiver.base = base
                    receiver.note_change()

    def _lose(self, region: Region) -> None:
        region.live = False
        region.lost = time.monotonic()
        self.requests.lose(region.name)
        for client in self.clients.values():
            if client.region == region.name:
                client.region = None
                client.reason = INTERRUPTED

    def _forget(self, region: Region) -> None:
        del self.streams.regions[region.name]
        for feed in region.broadcasts.values():
            for client in list(feed.listeners):
                client.end("client of a group of stations that has ended")

    def _route(self, client: Client) -> None:
        if client.site or not client.fenced:
            self._choose(client)
        client.note_change()

    def _choose(self, client: Client) -> None:
        if client in self._virtual:
            regions = self.streams.regions.values()
            if client.site and not any(region.live for region in regions):
                client.reason = INTERRUPTED if any(region.time for region in regions) else WARMING_UP
            if client.site and client.reason:  # Without a reason, its virtual station runs or is about to.
                self._give_nearest(client, client.site)
        elif client.mountpoint == NEAREST_MOUNT:
            if client.site:
                self._give_nearest(client, client.site)
        elif client.feed is None:
            feed = self.streams.feed(client.mountpoint)
            if isinstance(feed, BroadcastFeed):  # that of one region, by its name
                self.requests.broadcasts |= {feed.product}
            elif feed is None and client.mountpoint in BROADCASTS:
                self.requests.broadcasts |= {client.mountpoint}
                feed = self._broadcast_for(client)
            _switch(client, feed)

    def _broadcast_for(self, client: Client) -> Feed | None:
        """A client keeps the region of its first position: another's clocks would not continue these."""
        regions = self.streams.main_regions
        region = None
        if client.site:
            position = client.site.position(0.0)
            live = (region for region in self.streams.regions.values() if region.live)
            region = min(live, key=lambda region: least_distance(region.stations, position), default=None)
        region = region or (regions[0] if len(regions) == 1 else None)
        return region.broadcasts[client.mountpoint] if region else None

    def _give_nearest(self, client: Client, site: Gga) -> None:
        position = site.position(0.0)
        options = self.options
        relay, distance = self.streams.nearest(position)
        held = client.feed.relay if isinstance(client.feed, Fallback) else client.feed
        if isinstance(held, Relay) and held.position and held.healthy and held.name in self.streams.relays:
            own = math.dist(held.position, position)
            if own <= min(distance + options.hysteresis, options.max_distance):
                relay = held
                distance = own
        if relay and distance <= options.max_distance:
            if client.reason:
                self._tell(client, relay.name, f"Sending {relay.name}, {distance / 1000:.1f} km away")
            mount = self._virtual.get(client)
            _switch(client, relay.fallback(mount.msm) if mount else relay)
            return
        _switch(client, None)
        distance = least_distance(self.streams.known, position)
        if self.streams.settled and options.max_distance < distance < math.inf:
            client.reason = ""
            client.told = None
            how_far = f"the nearest station is {distance / 1000:.0f} km away"
            self._tell(client, "", f"No service here: {how_far}")
            client.end("rover far from any station", detail=f"outside the coverage: {how_far}")
        else:
            self._tell(client, "", "Waiting for a station nearby")

    def _tell(self, client: Client, station: str, text: str) -> None:
        """Once for each station and kind of reason, whatever figures the reason holds."""
        if (news := f"{station}:{client.reason.partition(':')[0]}") != client.told:
            client.told = news
            self.say(client, f"{text}. No VRS: {client.reason}" if client.reason else text)

    def say(self, client: Client, text: str) -> None:
        """In a 1029. Programs date a log by it, so it bears the data's time where we know that."""
        times = (region.time for region in self.streams.regions.values())
        client.say(encode_text(text, max(times, default=0) or self.streams.date or from_unix(time.time_ns())))


def _switch(client: Client, feed: Feed | None) -> None:
    if feed is not client.feed:
        if client.feed:
            client.feed.detach(client)
        if feed:
            leg = _begin_leg(client, feed)
            feed.attach(client)
            if leg:
                leg.changing = client not in feed.listeners


def _begin_leg(client: Client, feed: Feed) -> StationLeg | None:
    relay = feed.relay if isinstance(feed, Fallback) else feed
    if not (client.journal and isinstance(relay, Relay)):
        return None
    msm = feed.msm if isinstance(feed, Fallback) else None
    leg = StationLeg(relay.name, msm, False, *relay.bookmark, relay.arrival, relay.arrival)
    if isinstance(feed, Fallback) and feed.heard:
        leg.shared_since = feed.heard_since
    client.journal.begin(leg, lambda: relay.arrival)
    return leg


def _station_id(frames: bytes) -> int:
    """Every message of a virtual station has it in the 12 bits after its number."""
    return int.from_bytes(frames[4:6]) & 0xFFF
