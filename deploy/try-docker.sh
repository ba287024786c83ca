#!/usr/bin/env bash
# Tries the image and the Compose file on the local Docker engine. While a client writes, it loses
# containers, cuts the link between the clouds and restarts every replica, and then reads it all
# back. It removes the image, containers and networks that it makes, and touches no others.
set -euo pipefail
cd "$(dirname "$0")/.."

project=seemore-try-$$
work=$(mktemp -d)
writer=
privates=(private-0 private-1)
replicas=(public-0 public-1 public-2 public-3 "${privates[@]}")
export SEEMORE_IMAGE=$project SEEMORE_DIR=$work/cluster SEEMORE_USER

if docker compose version &>/dev/null; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" -p "$project" -f deploy/compose.yml "$@" 2>>"$work/compose.log"; }
container() { docker ps -aq -f "label=com.docker.compose.project=$project" -f "label=com.docker.compose.service=$1"; }
cli() { docker exec "$project-cli" /seemore "$@"; }
step() { echo "[${SECONDS}s] $*"; }
fail() { echo "FAILED: $*" >&2; exit 1; }

clean_up() {
	local code=$?
	set +e
	touch "$work/stop"
	if ((code != 0)); then cat "$work"/{compose.log,errors}; compose logs --no-color --tail 15; fi >&2
	docker rm -f "$project-cli" &>/dev/null
	[[ -z $writer ]] || wait "$writer"
	compose down --timeout 5
	docker image rm "$project" &>/dev/null
	rm -rf "$work"
	exit "$code"
}
trap clean_up EXIT

# await WHAT COMMAND... waits for the command to succeed.
await() {
	local deadline=$((SECONDS + 60))
	until "${@:2}"; do
		((SECONDS < deadline)) || fail "waited a minute for $1"
		sleep 0.3
	done
}
says() { [[ $(cli status) == *"$1"* ]]; }
lines() { wc -l <"$work/$1"; }
has_written() { (($(lines written) >= $1)); }
await_writes() { await "writes" has_written $(($(lines written) + 5)); }
await_whole() { await "every replica" says "2 more failures"; await_writes; }
converged() { [[ $(cli status --json | grep -o '"hash": *"[0-9a-f]*"' | sort | uniq -c) =~ ^\ *6\ [^$'\n']*$ ]]; }

write() {
	local i=0
	until [[ -e $work/stop ]]; do
		i=$((i + 1))
		if cli put "key-$i" "value-$i" >/dev/null 2>>"$work/errors"; then echo $i >>"$work/written"; else echo $i >>"$work/failed"; fi
	done
}

step "Building the image"
touch "$work"/{written,failed,errors}
mkdir "$work/image"
GOOS=linux CGO_ENABLED=0 go build -o "$work/image/seemore" ./cmd/seemore
docker build -q -t "$project" -f deploy/Dockerfile "$work/image" >/dev/null
[[ $(docker image inspect -f '{{.Config.User}}' "$project") == 65532:65532 ]] || fail "the image runs as root"

step "Starting two private and four public replicas"
CGO_ENABLED=0 go run ./cmd/seemore init "$SEEMORE_DIR" --private private-0:7400,private-1:7400 \
	--public public-0:7400,public-1:7400,public-2:7400,public-3:7400 >/dev/null
SEEMORE_USER=$(id -u):$(id -g)
if ((EUID == 0)); then
	SEEMORE_USER=65532:65532
	chown -R $SEEMORE_USER "$SEEMORE_DIR"
fi
compose up -d
# The image has no sleep. A put that waits for its value keeps a container for the client's calls.
docker create -i --name "$project-cli" --network "${project}_private" --user "$SEEMORE_USER" \
	-v "$SEEMORE_DIR/admin:/admin:ro" -e SEEMORE_CLUSTER=/admin "$project" put idle - >/dev/null
docker network connect "${project}_link" "$project-cli"
docker start "$project-cli" >/dev/null
write &
writer=$!
await_whole
curl -fsS "http://$(compose port private-0 7440)/readyz" >/dev/null

step "Losing the first primary's container and a public one"
docker rm -f "$(container private-0)" "$(container public-3)" >/dev/null
await "the loss to show" says "no more failures"
await_writes
compose up -d
await_whole

step "Restarting each replica in turn"
for replica in "${replicas[@]}"; do
	docker restart "$(container "$replica")" >/dev/null
	await_whole
done
(($(lines failed) == 0)) || fail "$(lines failed) writes failed while the cluster had a quorum"

step "Cutting the link between the clouds"
for replica in "${privates[@]}"; do docker network disconnect "${project}_link" "$(container "$replica")"; done
if cli put alone private --timeout 4s &>/dev/null; then fail "one cloud committed a write alone"; fi
[[ $(curl -sS "http://$(compose port private-0 7440)/readyz") == *"too few replicas"* ]] || fail "a replica that is cut off is ready"

step "Mending the link"
for replica in "${privates[@]}"; do docker network connect --alias "$replica" "${project}_link" "$(container "$replica")"; done
await_whole

step "Reading everything back"
touch "$work/stop"
wait "$writer"
writer=
while read -r i; do
	[[ $(cli get "key-$i") == "value-$i" ]] || fail "key-$i is lost"
done <"$work/written"
await "the six logs to be the same" converged
compose run --rm -T cli status
step "Passed: all $(lines written) acknowledged writes are there. $(lines failed) timed out on the cut link."
