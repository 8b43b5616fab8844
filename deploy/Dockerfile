# UNTESTED: this image has never been built. From the project's root:
#
#   docker build -f deploy/Dockerfile -t rtserver .
#   docker run -p 2101:2101 -v "$PWD/config:/etc/rtserver:ro" -v rtserver:/var/lib/rtserver rtserver
#
# Inside a container, set caster.listen = "0.0.0.0:2101". `docker kill -s HUP` reloads.
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /src/
COPY protocols /src/protocols
COPY filters /src/filters
COPY rtserver /src/rtserver
COPY replay_logs /src/replay_logs
# Compiled for the processor that builds the image. On another kind, the first start compiles into the volume.
RUN pip install --no-cache-dir /src && rm -r /src && rtserver compile \
    && useradd --system --create-home --home-dir /var/lib/rtserver rtserver

USER rtserver
# Relative paths that the server writes count from STATE_DIRECTORY.
ENV STATE_DIRECTORY=/var/lib/rtserver NUMBA_CACHE_DIR=/var/lib/rtserver/compiled
VOLUME /var/lib/rtserver
EXPOSE 2101
ENTRYPOINT ["rtserver"]
CMD ["serve", "/etc/rtserver/rtserver.toml"]
