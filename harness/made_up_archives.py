"""Archives in memory, from members by name."""

import io
import tarfile
import zipfile


def _bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return out.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(_bytes(content))
            archive.addfile(entry, io.BytesIO(_bytes(content)))
    return out.getvalue()


def bnc_log(pieces, time=b"2024-03-10T00:58:42"):
    """Of (mountpoint, bytes)."""
    parts = (b"\n%b %b RTCM_3 %d\n%b" % (time, name.encode(), len(data), data) for name, data in pieces)
    return b"1 Version of BNC raw file" + b"".join(parts)
