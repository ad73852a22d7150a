# Any Debian-based image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements.lock ./
RUN python3 -m venv /opt/build \
    && /opt/build/bin/pip install --constraint requirements.lock hatchling
COPY pyproject.toml README.md ./
COPY migrations migrations
COPY app app
RUN /opt/build/bin/hatchling build --target wheel \
    && python3 -m venv --without-pip /opt/nextprobe \
    && /opt/build/bin/pip --python /opt/nextprobe/bin/python install \
        --constraint requirements.lock "$(echo dist/*.whl)[postgres]"

FROM ${BASE_IMAGE} AS runtime
RUN groupadd --gid 10001 nextprobe \
    && useradd --uid 10001 --gid 10001 --home-dir /data --shell /usr/sbin/nologin nextprobe \
    && install --directory --owner 10001 --group 10001 --mode 700 /data
COPY --from=build /opt/nextprobe /opt/nextprobe
ENV PATH=/opt/nextprobe/bin:$PATH
# The SQLite file defaults to the working folder.
WORKDIR /data
VOLUME /data
ENTRYPOINT ["nextprobe"]

# With `--target agent`: the same program, and the checks that the example agent needs.
FROM runtime AS agent
RUN apt-get update \
    && apt-get install --yes --no-install-recommends monitoring-plugins-basic \
    && rm -r /var/lib/apt/lists/*
USER 10001:10001
CMD ["agent", "--help"]

FROM runtime AS service
USER 10001:10001
EXPOSE 8000
# http.client, unlike urllib, ignores any proxy in the environment.
HEALTHCHECK --interval=10s --timeout=8s --start-period=60s CMD ["python", "-c", \
    "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
CMD ["serve", "--host", "0.0.0.0"]
