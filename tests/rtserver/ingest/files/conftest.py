import pytest


@pytest.fixture
def folder(tmp_path):
    """Makes a new folder of the given files."""

    def folder(files):
        path = tmp_path / str(len(list(tmp_path.iterdir())))
        for name, content in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return folder
