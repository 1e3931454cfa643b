# A site's IOC on the host's network, where searches and beacons work as for any other IOC.
#
#   PHASEREF_CONFIG_DIR=/etc/phaseref docker compose -f deploy/compose.host.yml up -d

services:
  phaseref:
    build: ..
    network_mode: host
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 20s
    logging: {driver: local}  # which rotates
    volumes:
      - type: bind
        source: ${PHASEREF_CONFIG_DIR:?name the folder that holds ioc.yaml}
        target: /etc/phaseref
        read_only: true
      - site-state:/var/lib/phaseref
    # For a serial instrument, with the number of the group that owns it on the host:
    # devices: [/dev/ttyUSB0]
    # group_add: ["20"]

volumes:
  site-state: {}
