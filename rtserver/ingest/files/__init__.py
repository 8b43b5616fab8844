"""The offline input of every command: files and folders in, one stream of events out."""

from rtserver.ingest.files.opening import Inputs, open_inputs

__all__ = ["Inputs", "open_inputs"]
