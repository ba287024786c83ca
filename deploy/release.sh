#!/usr/bin/env bash
# Builds the release binaries and their checksums: deploy/release.sh [FOLDER], by default dist.
# The go command stamps the tag or commit into each, and one commit and toolchain give the same bytes.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:-$root/dist}"
cd "${1:-$root/dist}"
out=$PWD

names=()
for target in linux/amd64 linux/arm64 darwin/amd64 darwin/arm64; do
	name=seemore-${target/\//-}
	GOOS=${target%/*} GOARCH=${target#*/} CGO_ENABLED=0 go build -C "$root" -buildvcs=auto -trimpath -ldflags='-s -w' -o "$out/$name" ./cmd/seemore
	names+=("$name")
done

if command -v sha256sum >/dev/null; then sum=(sha256sum); else sum=(shasum -a 256); fi
"${sum[@]}" "${names[@]}" | tee SHA256SUMS
