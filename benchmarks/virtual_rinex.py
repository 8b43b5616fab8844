"""RTKLIB post-processes ZEGV, which the network leaves out, on a virtual RINEX file and on the stream."""

import gzip
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from harness.support import data_folder, program, rtserver
from protocols.files.stations import read_stations
from protocols.gnss.geodesy import displaced, local_axes

EPOCHS = 2880


def to_rinex(log, name):
    outputs = "-o", f"{name}.obs", "-n", f"{name}.nav"
    command = program("convbin"), "-r", "rtcm3", "-tr", "2021/01/01", "12:00:00", *outputs, log
    subprocess.run(command, check=True, capture_output=True)


def score(folder, base, navigation, truth):
    command = program("rnx2rtkp"), "-k", "rtk.conf", "rover.obs", base, navigation
    lines = subprocess.run(
        command, cwd=folder, check=True, capture_output=True, text=True
    ).stdout.splitlines()
    fixed = [row[2:5] for row in map(str.split, lines) if row[5] == "1" and abs(float(row[13])) < 0.1]
    errors = (np.array(fixed, float) - truth) @ local_axes(truth).T
    across, up = np.hypot(errors[:, 0], errors[:, 1]), errors[:, 2]
    good = (across < 0.1) & (abs(up) < 0.2)
    rms = (1000 * np.sqrt(np.mean(part[good] ** 2)) for part in (across, up))
    return f"{good.sum() / EPOCHS:.1%} | {(~good).sum() / EPOCHS:.1%} | " + " | ".join(
        f"{v:.1f}" for v in rms
    )


def main():
    dutch, antex = data_folder() / "netherlands-2021", data_folder() / "models/igs14.atx.gz"
    truth = read_stations(dutch / "stations.csv")["ZEGV"].marker
    place = ",".join(map(str, displaced(truth, (4, 3, 0))))
    inputs = dutch / "rtcm", "--antex", antex, "--date", "2021-01-01", "--exclude", "ZEGV", "--systems", "G"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rtserver("virtual-rinex", *inputs, "--at", place, "--out", folder / "file.obs").check_returncode()
        rtserver("replay", *inputs, "--vrs", f"A={place}", "--out", folder / "out").check_returncode()
        to_rinex(folder / "out/vrs-A.rtcm3", folder / "stream")
        to_rinex(dutch / "rtcm/ZEGV.rtcm3", folder / "rover")
        (folder / "igs.atx").write_bytes(gzip.decompress(antex.read_bytes()))
        settings = {"pos1-posmode": "kinematic", "pos1-tropopt": "saas", "pos1-ionoopt": "brdc"}
        settings |= {
            "pos1-navsys": 1,
            "ant2-postype": "rinexhead",
            "out-solformat": "xyz",
            "out-outhead": "off",
        }
        settings |= {"ant1-anttype": "*", "file-rcvantfile": "igs.atx", "pos1-posopt2": "on"}
        (folder / "rtk.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        print("| Base | Good fixes | Wrong fixes | Horizontal, mm | Vertical, mm |\n" + "|---" * 5 + "|")
        print(f"| The file, with its ephemerides | {score(folder, 'file.obs', 'file.nav', truth)} |")
        print(f"| The stream, through `convbin` | {score(folder, 'stream.obs', 'rover.nav', truth)} |")


if __name__ == "__main__":
    main()
