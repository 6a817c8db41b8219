# From the checkout: docker build -f cluster/Dockerfile -t epifit .
FROM python:3.14-slim

# KubeRay's health checks use wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md LICENSE /src/
COPY epifit /src/epifit
COPY jobs /src/jobs
RUN pip install --no-cache-dir /src && useradd --create-home --uid 1000 epifit

USER 1000
WORKDIR /home/epifit
RUN echo '{}' > ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/ MLFLOW_DISABLE_TELEMETRY=true
