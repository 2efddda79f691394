# From the top of the checkout: docker build -f infra/Dockerfile -t IMAGE .
FROM python:3.11-slim-bookworm

# KubeRay's probes may call wget. The cluster launcher's head reaches workers by ssh and rsync.
# Debian withdraws superseded versions, so pins would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client rsync wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 --shell /bin/bash ray

WORKDIR /app
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY sbi_ray sbi_ray
# Not in a virtual environment: Ray starts login shells, which reset PATH.
RUN pip install --no-cache-dir --constraint constraints.txt . && rm -r sbi_ray
COPY jobs/nightly.py jobs/
COPY jobs/examples jobs/examples

USER 1000:1000
# Kernels are compiled for each node's own processor, so the cache starts empty.
ENV HOME=/home/ray \
    NUMBA_CACHE_DIR=/home/ray/.cache/sbi-ray \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0

CMD ["sbi-ray", "--help"]
