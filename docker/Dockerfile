# From the repository's root: docker build -f docker/Dockerfile -t frscn-stream .

# The full image has the compiler and the Kerberos headers that gssapi is built with.
FROM python:3.12.8-bookworm AS build
COPY pyproject.toml README.md LICENSE /source/
COPY frscn_stream /source/frscn_stream
RUN python -m venv /opt/frscn \
    && /opt/frscn/bin/pip install --no-cache-dir '/source[avro,aws,kerberos,opcua,workbench]'

FROM python:3.12.8-slim-bookworm
COPY --from=build /opt/frscn /opt/frscn
ENV PATH=/opt/frscn/bin:$PATH
RUN apt-get update && apt-get install -y --no-install-recommends libgssapi-krb5-2 \
    && rm -r /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home frscn \
    && install -d -o frscn /data

USER 10001
WORKDIR /data
# This fills the kernel cache, so that a container on the same kind of processor starts at once.
RUN frscn demo --out /tmp/demo && rm -r /tmp/demo

EXPOSE 9108
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9108/healthz', timeout=4)"]
ENTRYPOINT ["frscn"]
CMD ["run", "/data/pipeline.toml", "--listen", "0.0.0.0:9108"]
