# The whole system on one machine: `docker compose up`. docs/operating/deployment.md lists the variables.
# Compose 1.29 reads this file too, so it has no top-level `name` and no `start_interval`.

x-build: &build
  context: .
  args:
    - BASE_IMAGE

x-container: &container
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-client: &client
  <<: *container
  depends_on:
    broker: {condition: service_healthy}

x-environment: &environment
  DROOPLINE_BROKER: ${DROOPLINE_MQTT_SCHEME:-mqtt}://broker
  DROOPLINE_PASSWORD_FILE: /run/secrets/password
  DROOPLINE_LOG_FORMAT: ${DROOPLINE_LOG_FORMAT:-text}
  SSL_CERT_FILE: /trust/ca.crt

x-agent: &agent
  <<: *client
  image: droopline-agent:${DROOPLINE_TAG:-latest}
  pull_policy: never # The credentials service builds it.

x-agent-environment: &agent-environment
  <<: *environment
  DROOPLINE_FEEDER: lv8

services:
  # Runs once at each start, and gives every container that has none a password of its own.
  credentials:
    <<: *container
    restart: "no"
    image: droopline-agent:${DROOPLINE_TAG:-latest}
    build: {<<: *build, target: agent}
    command: [python, -m, droopline_cli.stack, prepare, lv8]
    network_mode: none
    healthcheck: {disable: true}
    environment:
      DROOPLINE_DASHBOARD_URL: http://127.0.0.1:${DROOPLINE_HTTP_PORT:-8000}/
    volumes:
      - accounts:/accounts
      - secret-optimizer:/secrets/optimizer
      - secret-simulator:/secrets/simulator
      - secret-b1:/secrets/b1
      - secret-b2:/secrets/b2
      - secret-b3:/secrets/b3
      - secret-b4:/secrets/b4
      - secret-b5:/secrets/b5
      - secret-b6:/secrets/b6
      - secret-b7:/secrets/b7

  broker:
    <<: *container
    image: droopline-broker:${DROOPLINE_TAG:-latest}
    build: {<<: *build, target: broker}
    labels: [droopline.broker]
    depends_on:
      credentials: {condition: service_completed_successfully}
    environment:
      DROOPLINE_MQTT_SCHEME: ${DROOPLINE_MQTT_SCHEME:-mqtt}
      DROOPLINE_TLS_NAMES: ${DROOPLINE_TLS_NAMES:-},${DROOPLINE_MQTTS_ADDRESS:-}
    ports:
      - 127.0.0.1:${DROOPLINE_MQTT_PORT:-1883}:1883
      - ${DROOPLINE_MQTTS_ADDRESS:-127.0.0.1}:${DROOPLINE_MQTTS_PORT:-8883}:8883
    volumes: ["accounts:/accounts", "trust:/trust"]

  optimizer:
    <<: *client
    image: droopline-optimizer:${DROOPLINE_TAG:-latest}
    build: {<<: *build, target: services}
    command: [droopline, optimizer, "${DROOPLINE_SCENARIO:-lv8}", --host, 0.0.0.0]
    working_dir: /scenario
    environment:
      <<: *environment
      DROOPLINE_USERNAME: optimizer
      DROOPLINE_SESSION_USERNAME: readings
      DROOPLINE_METHOD: ${DROOPLINE_METHOD:-}
      DROOPLINE_CLOCK: ${DROOPLINE_CLOCK:-auto}
      DROOPLINE_READS_NEED_TOKEN: ${DROOPLINE_READS_NEED_TOKEN:-false}
      DROOPLINE_DATA_DIR: /data
      NUMBA_CACHE_DIR: /data/numba # Or each restart would compile before its first trim.
      DROOPLINE_TOKEN_FILE: /run/secrets/token
      DROOPLINE_DASHBOARD_URL: http://127.0.0.1:${DROOPLINE_HTTP_PORT:-8000}/
    ports:
      - 127.0.0.1:${DROOPLINE_HTTP_PORT:-8000}:8000
    volumes:
      - plans:/data
      - secret-optimizer:/run/secrets:ro
      - trust:/trust:ro
      - ${DROOPLINE_SCENARIO_DIR:-no-scenario}:/scenario:ro

  simulator:
    <<: *client
    image: droopline-simulator:${DROOPLINE_TAG:-latest}
    build: {<<: *build, target: services}
    command: [droopline, simulator, "${DROOPLINE_SCENARIO:-lv8}"]
    working_dir: /scenario
    environment:
      <<: *environment
      DROOPLINE_USERNAME: simulator
      DROOPLINE_SPEED: ${DROOPLINE_SPEED:-60}
      DROOPLINE_NO_SUBSTATION_MONITOR: ${DROOPLINE_NO_SUBSTATION_MONITOR:-false}
      DROOPLINE_PLAN_WAIT: 20
    volumes:
      - secret-simulator:/run/secrets:ro
      - trust:/trust:ro
      - ${DROOPLINE_SCENARIO_DIR:-no-scenario}:/scenario:ro

  agent-b1:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b1, DROOPLINE_USERNAME: lv8/b1}
    volumes: ["secret-b1:/run/secrets:ro", "trust:/trust:ro"]

  agent-b2:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b2, DROOPLINE_USERNAME: lv8/b2}
    volumes: ["secret-b2:/run/secrets:ro", "trust:/trust:ro"]

  agent-b3:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b3, DROOPLINE_USERNAME: lv8/b3}
    volumes: ["secret-b3:/run/secrets:ro", "trust:/trust:ro"]

  agent-b4:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b4, DROOPLINE_USERNAME: lv8/b4}
    volumes: ["secret-b4:/run/secrets:ro", "trust:/trust:ro"]

  agent-b5:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b5, DROOPLINE_USERNAME: lv8/b5}
    volumes: ["secret-b5:/run/secrets:ro", "trust:/trust:ro"]

  agent-b6:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b6, DROOPLINE_USERNAME: lv8/b6}
    volumes: ["secret-b6:/run/secrets:ro", "trust:/trust:ro"]

  agent-b7:
    <<: *agent
    environment: {<<: *agent-environment, DROOPLINE_BATTERY: b7, DROOPLINE_USERNAME: lv8/b7}
    volumes: ["secret-b7:/run/secrets:ro", "trust:/trust:ro"]

volumes:
  plans: # The optimizer's store.
  accounts: # The broker's password hashes, access lists and private keys.
  trust: # The certificate of the authority that signed the broker's.
  no-scenario: # Empty: stands in when DROOPLINE_SCENARIO_DIR is not set.
  secret-optimizer:
  secret-simulator:
  secret-b1:
  secret-b2:
  secret-b3:
  secret-b4:
  secret-b5:
  secret-b6:
  secret-b7:
