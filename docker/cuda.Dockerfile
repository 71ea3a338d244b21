# From the repository's root: docker build -f docker/cuda.Dockerfile -t slr-cuda .
# CUDA's libraries come as wheels, so the host needs only NVIDIA's driver and container toolkit.
FROM python:3.12-slim-bookworm AS build
# 13 needs a driver of version 580 or later.
ARG CUDA=12
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY kernels kernels
COPY slr_jax slr_jax
RUN python -m venv /opt/slr && /opt/slr/bin/pip install --no-cache-dir ".[cuda${CUDA}]"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/slr /opt/slr
# The cache is open to any user, so that `docker run --user` works too.
RUN useradd --create-home --uid 1000 slr && install -d -o slr /data && install -d -m 1777 /cache
ENV PATH=/opt/slr/bin:$PATH XDG_CACHE_HOME=/cache MPLCONFIGDIR=/cache/matplotlib
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
ENTRYPOINT ["slr"]
CMD ["--help"]
