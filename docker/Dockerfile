# From the repository's root: docker build --file docker/Dockerfile --tag stream-agents .
# This image has a C compiler, for the kernel.
FROM python:3.11-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY stream_agents stream_agents
COPY configs configs
RUN python -m venv /opt/stream-agents \
    && /opt/stream-agents/bin/pip install --no-cache-dir '.[avro,protobuf]' \
    && /opt/stream-agents/bin/python -I -c 'import stream_agents.kernel.compiled'

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home stream-agents
COPY --from=build /opt/stream-agents /opt/stream-agents
ENV PATH=/opt/stream-agents/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/stream-agents
EXPOSE 6066
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:6066'); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["stream-agents"]
# Mount a folder with config.yaml and its lists at /config, and set STREAM_AGENTS_TOKEN.
CMD ["worker", "/config/config.yaml", "--web", "0.0.0.0:6066"]
