# From the repository's root: docker build -f docker/cpu.Dockerfile -t slr .
FROM python:3.12-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY kernels kernels
COPY slr_jax slr_jax
RUN python -m venv /opt/slr && /opt/slr/bin/pip install --no-cache-dir .

FROM python:3.12-slim-bookworm
COPY --from=build /opt/slr /opt/slr
# The cache is open to any user, so that `docker run --user` works too.
RUN useradd --create-home --uid 1000 slr && install -d -o slr /data && install -d -m 1777 /cache
ENV PATH=/opt/slr/bin:$PATH XDG_CACHE_HOME=/cache MPLCONFIGDIR=/cache/matplotlib
USER 1000
WORKDIR /data
ENTRYPOINT ["slr"]
CMD ["--help"]
