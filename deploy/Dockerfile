# From the project's root: docker build -f deploy/Dockerfile -t wate-dist .
FROM python:3.11-slim-bookworm

# LightGBM needs OpenMP.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /src/
COPY conf /src/conf
COPY wate_dist /src/wate_dist
WORKDIR /src
RUN pip install --no-cache-dir -c constraints.txt ".[cluster,dask,formats]" \
    && useradd --create-home --uid 1000 wate

USER 1000
WORKDIR /home/wate
ENV RAY_USAGE_STATS_ENABLED=0
# Compiles the kernels now. Nodes with another CPU model compile once more, for all their workers.
RUN wate-dist run +scenario=model2 replicates=1 backend=serial output=warm-up && rm -r warm-up

CMD ["wate-dist", "--help"]
