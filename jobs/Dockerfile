# One image for the head and the workers. From the repository's root:
#
#   docker build -f jobs/Dockerfile -t vlnsf-ray:0.3.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home vlnsf

COPY pyproject.toml README.md /src/
COPY vlnsf_ray /src/vlnsf_ray
RUN pip install --no-cache-dir /src && rm -rf /src

USER vlnsf
WORKDIR /home/vlnsf
# Each node compiles the samplers for its own processor, once.
ENV NUMBA_CACHE_DIR=/home/vlnsf/.cache/numba RAY_USAGE_STATS_ENABLED=0
CMD ["vlnsf", "--help"]
