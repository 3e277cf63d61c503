# From the repository's root: docker build -f deploy/Dockerfile -t fractio .
FROM python:3.11-slim-bookworm AS base
# Kernels for the generic CPU, since the image runs on other machines than the one that built it.
ENV PATH=/opt/fractio/venv/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1

FROM base AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY connector connector
COPY engine engine
COPY validators validators
COPY deploy/precompile.py deploy/
RUN python -m venv /opt/fractio/venv \
    && pip install --no-cache-dir --constraint requirements.lock ".[postgres]" \
    && NUMBA_CACHE_DIR=/opt/fractio/kernels python deploy/precompile.py \
    && chmod -R a+rX /opt/fractio

FROM base
RUN useradd --uid 10001 --user-group --home-dir /var/lib/fractio --create-home fractio
COPY --from=build /opt/fractio /opt/fractio
COPY --chmod=755 deploy/entrypoint.sh /opt/fractio/
ENV FRACTIO_CONFIG=/etc/fractio/clinic.toml \
    FRACTIO_HOST=0.0.0.0 \
    MPLCONFIGDIR=/tmp/matplotlib \
    NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
WORKDIR /var/lib/fractio
VOLUME /var/lib/fractio
EXPOSE 8700
HEALTHCHECK --start-period=30s \
    CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8700/v1/ready', timeout=5)"]
ENTRYPOINT ["/opt/fractio/entrypoint.sh"]
CMD ["serve", "--port", "8700"]
