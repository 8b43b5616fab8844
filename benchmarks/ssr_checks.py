"""The SSR stream of whole real days, in the hands of other programs. It takes about five minutes."""

import argparse
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import hatanaka
import numpy as np

from harness import ssr_peers as peers
from harness.real_days import DUTCH, EUROPE, against_cnes, network_states, zegv
from harness.support import DATA
from protocols.files.stations import read_stations
from rtserver.products.ssr.stream import SsrStream, warm_up

HOURS = range(2, 23, 3)


def _encoded(states):
    """The stream, its frames with our reading of them, and the CPU time of each epoch's encoding."""
    stream, parts, seconds = SsrStream(), [], []
    for state in states:
        began = time.thread_time()
        parts.append(stream.encode(state))
        seconds.append(time.thread_time() - began)
    data = b"".join(parts)
    return data, peers.records(data, state.time), seconds


def _rtklib_across_europe(scratch, antex):
    folder, files = DATA / EUROPE, [scratch / "brux.obs", scratch / "europe.rtcm3"]
    files[0].write_bytes(hatanaka.decompress((folder / "obs/brux0050.16o.Z").read_bytes()))
    files[1].write_bytes(b"".join(map(SsrStream().encode, network_states(DATA, EUROPE, ["BRUX"]))))
    station = read_stations(folder / "stations.csv")["BRUX"]
    return peers.rtklib_errors([*files, *sorted((folder / "nav").iterdir())], station, antex, scratch)[-1]


def _cssrlib_row(title, runs):
    minutes = np.median([next(iter(run[run[:, 2] > 0, 0]), np.inf) for run in runs])
    first = f"first fix after {minutes:.1f} min and " if np.isfinite(minutes) else ""
    fixed = np.concatenate([run[run[:, 2] > 0, 1] for run in runs])
    ended = sum(run[-1, 2] > 0 for run in runs)
    print(
        f"| {title} | {ended} of {len(runs)} runs end fixed; {first}"
        f"{1e3 * np.median([run[-1, 1] for run in runs]):.0f} mm after the hour (medians); "
        f"{np.sum(fixed > 0.1)} of {len(fixed)} fixed epochs over 10 cm off |"
    )


def main(hours=HOURS):
    warm_up()
    data, pairs, seconds = _encoded(network_states(DATA, DUTCH, ["ZEGV"]))
    size = len(data) / len(seconds)
    print(f"| Encoding, GPS, 4 stations | {1e6 * np.median(seconds):.0f} µs and {size:.0f} bytes an epoch |")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        station, rinex, antex = zegv(DATA, scratch)
        (scratch / "ssr.rtcm3").write_bytes(data)
        files = [rinex, DATA / DUTCH / "nav/brdc0010.21n", scratch / "ssr.rtcm3"]
        error = peers.rtklib_errors(files, station, antex, scratch)[-1]
        print(f"| RTKLIB float PPP, ZEGV, end of the day | {1e3 * error:.0f} mm |")
        error = _rtklib_across_europe(scratch, antex)
        print(f"| RTKLIB float PPP, BRUX, end of the day | {1e3 * error:.0f} mm |")
        bare = [pair for pair in pairs if getattr(pair[1], "kind", "") != "phase_bias"]
        for title, stream, model in [
            ("cssrlib PPP-AR, ZEGV, with its own relativistic term", pairs, nullcontext()),
            ("The same with −2·r·v/c²", pairs, peers.standard_relativity()),
            ("That again, without the phase biases", bare, peers.standard_relativity()),
        ] * bool(hours):
            with model:
                _cssrlib_row(title, peers.cssrlib_runs(rinex, stream, station, antex, hours, every=2))
    differences = against_cnes(DATA, _encoded(network_states(DATA, EUROPE, []))[1])
    daily = peers.scatter([peers.circular_mean(each) for each in differences])
    print(
        f"| Wide lanes against CNES, {len(differences)} satellites | {daily:.3f} cycle RMS "
        "of the day's means, "
        f"{peers.scatter(np.concatenate(differences)):.3f} of single epochs |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, nargs="*", default=HOURS, help="of cssrlib's runs")
    main(parser.parse_args().hours)
