"""A real-time GNSS correction server. The command line is the public interface; modules are private."""

__version__ = "0.1.0"
