# The machine that .ci/run expects: Debian 12, Python 3.14, root, and a Docker daemon of its own.
# Debian's Compose 1.29, which one test runs, needs a daemon older than Docker 29.
FROM docker:28.2.2-dind AS engine

FROM python:3.14-slim-bookworm
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes -qq --no-install-recommends \
        ca-certificates git iptables procps xz-utils \
    && git config --system --add safe.directory '*'
# These are static programs. They bring a current Compose, so .ci/run needs no micromamba.
COPY --from=engine /usr/local/bin/ /usr/local/bin/
COPY --from=engine /usr/local/libexec/docker/ /usr/local/libexec/docker/
# Docker's storage cannot lie on the container's own overlay file system.
VOLUME /var/lib/docker /tmp
# dind prepares the control groups for a daemon inside a container.
ENTRYPOINT ["dind"]
