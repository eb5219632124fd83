# Any image with Python 3.11 to 3.14, and its venv module, will do.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY tickwatch tickwatch
RUN python3 -m venv /opt/tickwatch \
    && /opt/tickwatch/bin/pip install --no-cache-dir -c constraints.txt .

FROM ${BASE_IMAGE}
ENV PATH=/opt/tickwatch/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/tickwatch \
    TICKWATCH_DATA_DIR=/data \
    TICKWATCH_HOST=0.0.0.0
RUN useradd --uid 10001 --no-create-home tickwatch \
    && install -d -o tickwatch -g tickwatch /data /var/cache/tickwatch
COPY --from=build /opt/tickwatch /opt/tickwatch
USER 10001
WORKDIR /data
# In this stage, since the cache depends on the files' times, which copying rounds.
RUN python -m tickwatch.service.runtime.precompile
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.getenv('TICKWATCH_PORT', '8000'))); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tickwatch"]
CMD ["serve"]
