ARG PYTHON_IMAGE=python:3.11.13-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY deploy/constraints.txt ./
COPY migrations migrations
COPY ceilonet ceilonet
RUN python -m venv /opt/ceilonet \
    && /opt/ceilonet/bin/pip install --no-cache-dir --constraint constraints.txt \
        ".[aviation,bufr,cluster,parquet]"

FROM ${PYTHON_IMAGE}
RUN useradd --system --uid 10001 --home-dir /var/lib/ceilonet ceilonet \
    && install -d -o ceilonet -m 0700 /var/lib/ceilonet
COPY --from=build /opt/ceilonet /opt/ceilonet
ENV PATH=/opt/ceilonet/bin:$PATH \
    CEILONET_CONFIG=/etc/ceilonet/ceilonet.toml \
    MPLCONFIGDIR=/tmp/matplotlib
USER 10001
WORKDIR /var/lib/ceilonet
VOLUME /var/lib/ceilonet
EXPOSE 8642
# It needs http = "0.0.0.0:8642" in the configuration.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8642, timeout=8); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["ceilonet"]
CMD ["run"]
