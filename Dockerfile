# tests/deploy/test_image.py replays these steps. docs/deployment.md says how to use the image.

FROM python:3.11-slim-bookworm AS build
WORKDIR /src

# The dependencies come first, so that a change of the source does not install them again.
COPY deploy/requirements.txt deploy/build-requirements.txt ./
RUN python -m venv --without-pip /opt/phaseref \
 && pip --python /opt/phaseref install --no-deps --only-binary :all: -r requirements.txt \
 && python -m venv --without-pip /opt/builder \
 && pip --python /opt/builder install --no-deps --only-binary :all: -r build-requirements.txt

COPY . .
RUN /opt/builder/bin/hatchling build --target wheel \
 && pip --python /opt/phaseref install --no-deps --no-index dist/*.whl \
 && pip --python /opt/phaseref check \
 && install -D -m 644 config/demo.yaml /etc/phaseref/ioc.yaml \
 && install -D -m 644 config/bench.yaml /etc/phaseref/bench.yaml \
 && /opt/phaseref/bin/phaseref check /etc/phaseref/bench.yaml


FROM python:3.11-slim-bookworm
LABEL org.opencontainers.image.title="phaseref" \
      org.opencontainers.image.description="An EPICS IOC for RF phase reference links"
COPY --from=build /opt/phaseref /opt/phaseref
COPY --from=build /etc/phaseref /etc/phaseref
RUN install -d -o 10001 /var/lib/phaseref

# The servers listen on every interface, where a simulation would otherwise keep to loopback.
# Clients in the container search this host alone, so that no other can answer for this IOC.
ENV PATH=/opt/phaseref/bin:$PATH \
    HOME=/tmp \
    PYTHONUNBUFFERED=1 \
    PHASEREF_STATE_DIR=/var/lib/phaseref \
    EPICS_CAS_INTF_ADDR_LIST=0.0.0.0 \
    EPICS_CAS_AUTO_BEACON_ADDR_LIST=YES \
    EPICS_PVAS_INTF_ADDR_LIST=0.0.0.0 \
    EPICS_CA_ADDR_LIST=127.0.0.1 \
    EPICS_CA_AUTO_ADDR_LIST=NO

USER 10001:10001
VOLUME /var/lib/phaseref
# Channel Access; then pvAccess and the web page, if the configuration or the command asks for them.
EXPOSE 5064/tcp 5064/udp 5075/tcp 5076/udp 8064/tcp

# Mount a site's folder on /etc/phaseref, and both of these follow its ioc.yaml.
HEALTHCHECK --interval=30s --timeout=30s --start-period=60s --retries=3 \
    CMD ["phaseref", "health", "/etc/phaseref/ioc.yaml"]
ENTRYPOINT ["phaseref"]
CMD ["run", "/etc/phaseref/ioc.yaml"]
