# docker compose up                       the demo, on 127.0.0.1:5064 and http://127.0.0.1:8064/
# docker compose --profile bench up       and the emulated bench, on 127.0.0.1:5074
# docker compose --profile archiver up    and an Archiver Appliance, on 127.0.0.1:17665
#
# A search reply names the server's own port, so a port must have one number inside and out.
# For real instruments use deploy/compose.host.yml.

x-phaseref: &phaseref
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 20s  # a running calibration is undone first
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

services:
  ioc:
    <<: *phaseref
    environment:
      PHASEREF_WEB: 0.0.0.0:8064  # a published port does not lead to the container's loopback
    ports: ["127.0.0.1:5064:5064/tcp", "127.0.0.1:5064:5064/udp", "127.0.0.1:8064:8064/tcp"]
    volumes: ["state:/var/lib/phaseref"]

  # The bench has the demo's PV names, so it has a port and a network of its own.
  emulator:
    <<: *phaseref
    profiles: [bench]
    command: [emulate, /etc/phaseref/bench.yaml]
    healthcheck: {disable: true}
    networks: [bench]
    ports: ["127.0.0.1:5074:5074/tcp", "127.0.0.1:5074:5074/udp"]  # bench-ioc's

  bench-ioc:
    <<: *phaseref
    profiles: [bench]
    command: [run, /etc/phaseref/bench.yaml]
    healthcheck:
      test: [CMD, phaseref, health, /etc/phaseref/bench.yaml]
    environment:
      EPICS_CA_SERVER_PORT: "5074"
    network_mode: service:emulator  # emulators listen on loopback only
    depends_on: [emulator]
    volumes: ["bench-state:/var/lib/phaseref"]

  # The appliance's image has this host name, database, user and password built in.
  mariadb:
    image: mariadb:11.4
    profiles: [archiver]
    environment:
      MARIADB_DATABASE: archappl
      MARIADB_USER: archappl
      MARIADB_PASSWORD: archappl
      MARIADB_RANDOM_ROOT_PASSWORD: "1"
    healthcheck:
      test: [CMD, healthcheck.sh, --connect, --innodb_initialized]
      interval: 5s
      start_period: 60s
    networks: [database]
    restart: unless-stopped
    volumes:
      - ./deploy/archiver/tables.sql:/docker-entrypoint-initdb.d/tables.sql:ro
      - archiver-database:/var/lib/mysql

  archiver:
    image: ghcr.io/archiver-appliance/epicsarchiverap:singletomcat-2.4.1
    profiles: [archiver]
    environment:
      # It broadcasts within the containers' network, which finds the IOC at a new address too.
      EPICS_CA_AUTO_ADDR_LIST: "YES"
      EPICS_CA_MAX_ARRAY_BYTES: "1000000"
      JAVA_OPTS: -Xmx1g
    depends_on:
      mariadb: {condition: service_healthy}
    networks: [default, database]
    ports: ["127.0.0.1:17665:8080"]
    restart: unless-stopped
    stop_grace_period: 2m  # it writes out its buffers
    volumes:
      - ./deploy/archiver/appliances.xml:/usr/local/tomcat/archappl_conf/appliances.xml:ro
      - ./deploy/archiver/policies.py:/usr/local/tomcat/archappl_conf/policies.py:ro
      - archiver-data:/usr/local/tomcat/storage

  register:
    <<: *phaseref
    profiles: [archiver]
    command: [archive, /etc/phaseref/ioc.yaml, --url, "http://archiver:8080"]
    healthcheck: {disable: true}
    depends_on: [archiver, ioc]
    restart: on-failure  # until the appliance has started

networks:
  bench: {}
  database: {internal: true}

volumes:
  state: {}
  bench-state: {}
  archiver-database: {}
  archiver-data: {}
