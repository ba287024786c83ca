# Two private and four public replicas on one machine. docs/operations.md says how to start them.
#
# Each cloud has its own network, and "link" is the only way between them. Every replica is on
# the link, so taking the private ones off it cuts the clouds apart and leaves each one whole.
x-replica: &replica
  image: ${SEEMORE_IMAGE:-seemore}
  user: ${SEEMORE_USER:?set it to UID:GID of the owner of the folders}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Not for ever: a replica that stops by itself needs an operator.
  restart: on-failure:3
  stop_grace_period: 30s

services:
  private-0:
    <<: *replica
    networks: [private, link]
    volumes: ["${SEEMORE_DIR:?set it to the absolute path of the folder from seemore init}/replica-0:/replica"]
    ports: ["127.0.0.1::7440"]
  private-1:
    <<: *replica
    networks: [private, link]
    volumes: ["${SEEMORE_DIR}/replica-1:/replica"]
    ports: ["127.0.0.1::7440"]
  public-0:
    <<: *replica
    networks: [public, link]
    volumes: ["${SEEMORE_DIR}/replica-2:/replica"]
  public-1:
    <<: *replica
    networks: [public, link]
    volumes: ["${SEEMORE_DIR}/replica-3:/replica"]
  public-2:
    <<: *replica
    networks: [public, link]
    volumes: ["${SEEMORE_DIR}/replica-4:/replica"]
  public-3:
    <<: *replica
    networks: [public, link]
    volumes: ["${SEEMORE_DIR}/replica-5:/replica"]

  # docker-compose run --rm cli status
  cli:
    <<: *replica
    profiles: [cli]
    restart: "no"
    command: [status]
    networks: [private, link]
    environment: {SEEMORE_CLUSTER: /admin}
    volumes: ["${SEEMORE_DIR}/admin:/admin:ro"]

networks:
  private:
  public: {internal: true}
  link: {internal: true}
