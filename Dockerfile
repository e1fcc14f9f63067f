# Three targets: agent, broker and services (the optimizer and the simulator).
# The base can be any Debian image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

# What every image has: one unprivileged user, and the agent's own dependencies.
FROM ${BASE_IMAGE} AS common
ENV PATH=/opt/droopline/bin:$PATH \
    HOME=/tmp \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PIP_CONSTRAINT=/opt/constraints.txt \
    PIP_NO_CACHE_DIR=1 \
    PYTHONUNBUFFERED=1 \
    DROOPLINE_HEALTH_FILE=/tmp/healthy
HEALTHCHECK --interval=5s --start-period=60s \
    CMD find /tmp/healthy -newermt '10 seconds ago' | grep -q .
COPY constraints.txt /opt/
COPY agents/pyproject.toml /opt/agent.toml
# A new volume takes the owner of the folder that it is mounted on, so each mount point is made
# here, and no container has to start as root to hand one over.
RUN useradd --uid 10001 --home-dir /tmp droopline \
    && install -d -o droopline -g droopline -m 700 /accounts /data /run/secrets /trust \
        /secrets /secrets/optimizer /secrets/simulator $(seq -f /secrets/b%g 7) \
    && python3 -m venv /opt/droopline \
    && pip install $(python -c "import tomllib; \
        print(*tomllib.load(open('/opt/agent.toml', 'rb'))['project']['dependencies'])")

# Droopline itself. Each target copies it in last, so a change of source reinstalls nothing else.
FROM common AS package
RUN pip install hatchling
COPY . /source
RUN pip install --no-deps --no-build-isolation --prefix /package /source \
    && install /source/docker/dashboard-link /package/bin

FROM common AS agent
USER 10001:10001
CMD ["python", "-m", "droopline_agent"]
COPY --from=package /package /opt/droopline

FROM common AS broker
RUN apt-get update \
    && apt-get install --yes --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/* \
    && pip install cryptography
# Port 8883 (hex 22B3) is listening. A probe that connected would fill the log of connections.
HEALTHCHECK --interval=2s --start-period=60s \
    CMD grep -q ':22B3 0*:0000 0A' /proc/net/tcp
USER 10001:10001
CMD ["python", "-m", "droopline_cli.stack", "broker"]
COPY --from=package /package /opt/droopline

FROM common AS services
CMD ["droopline", "--help"]
COPY pyproject.toml /opt/
# Compiled now, because a read-only container would compile again at every restart.
RUN pip install uv \
    && uv pip install --python /opt/droopline --no-cache --compile-bytecode \
        --requirements /opt/pyproject.toml --constraints /opt/constraints.txt \
    && pip uninstall --yes uv
USER 10001:10001
COPY --from=package /package /opt/droopline
