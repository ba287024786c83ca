#!/usr/bin/env bash
# Checks the Spin model. See README.md.
#
#   check.sh                  run every check
#   check.sh local            only those of local commit
#   check.sh verify FLAGS...  search one configuration, which must be safe
#   check.sh trace FLAGS...   print the way to a flaw's counterexample or to a goal
set -euo pipefail

cc=${CC:-cc}
memory_mb=${MEMORY_MB:-3500}
for tool in spin "$cc"; do
	command -v "$tool" >/dev/null || { echo "check.sh: $tool is not installed" >&2; exit 2; }
done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$(dirname "$0")"/*.pml "$work"
cd "$work"

failures=0

# search -OLEVEL FLAGS... builds and runs a verifier, and leaves all that it said in ./log.
search() {
	local level=$1
	shift
	rm -f pan pan.* ./*.trail
	spin "$@" -a seemore.pml >log 2>&1 &&
		"$cc" "$level" -w -DSAFETY -DNOREDUCE -DMEMLIM="$memory_mb" -o pan pan.c >>log 2>&1 &&
		./pan -n -w22 >>log 2>&1
}

# The verifier exits with 0 whatever it finds, so the verdict comes from its log.
is_safe() {
	grep -q '^Full statespace search' log && grep -q 'errors: 0$' log &&
		! grep -Eqi 'not completed|depth too small|out of memory|MEMLIM' log
}

# violates TEXT: the search ended on an assertion that mentions TEXT, not on some other error.
violates() {
	grep -q "assertion violated.*$1" log
}

# report STATUS NAME RESULT
report() {
	if [ "$1" -eq 0 ]; then
		printf 'ok    %-44s %-15s %9s states\n' "$2" "$3" "$(awk '/states, stored/ { print $1 }' log)"
	else
		printf 'FAIL  %-44s expected: %s\n' "$2" "$3"
		grep -Ev '^(Depth=|[[:space:]]*$)' log | sed -n '1,20s/^/      | /p' || true
		failures=$((failures + 1))
	fi
}

# shape NAME FLAGS... proves a cluster safe, and makes it the cluster of the checks that follow.
shape() {
	local name=$1 status=0
	shift
	flags=("$@")
	search "${optimise:--O1}" "$@" && is_safe || status=1
	report $status "$name" safe
}

# flaw NAME [TEXT] expects two different commits, or else an assertion that mentions TEXT.
flaw() {
	local status=0
	search -O0 "${flags[@]}" -DFLAW="$1" && violates "${2:-committed}" || status=1
	report $status "  $1" counterexample
}

# goal NAME [FROM [TO]]
goal() {
	local status=0
	search -O0 "${flags[@]}" -DGOAL="$1" ${2:+"-DFROM=$2"} ${3:+"-DTO=$3"} &&
		violates goalReached || status=1
	report $status "  $*" reached
}

check_all() {
	shape "2 + 4, all modes, 3 views" -DVIEWS=3
	goal carriedTwice
	flaw ANY_CERTIFICATE
	flaw OLD_REPORT

	shape "2 + 4, all modes, 2 views" -DVIEWS=2
	for from in LION DOG PEACOCK; do
		goal firstCommit $from
		for to in LION DOG PEACOCK; do
			[ $from = $to ] || goal modeChange $from $to
		done
	done
	goal equivocation
	goal overruled
	goal primaryForgot
	flaw LION_VIEW_CHANGE
	flaw OWN_LOG_IGNORED
	flaw PRIMARY_RESUMES
	flaw SMALL_LION_COMMIT
	flaw SMALL_DOG_COMMIT
	flaw SMALL_PEACOCK_COMMIT
	flaw SMALL_CERTIFICATE
	flaw SMALL_PUBLIC_PART
	flaw SLOT_NOT_FREE
	flaw UNSYNCED_PROMISE
	flaw UNSYNCED_PREPARE
	flaw UNSYNCED_ACCEPT
	flaw SMALL_LOCAL_READ staleRead
	flaw READ_IGNORES_PROMISE staleRead
	flaw UNSYNCED_START staleRead

	shape "2 + 4, all modes, 2 views, no reductions" -DVIEWS=2 -DPLAIN

	shape "2 + 5, all modes, 2 views" -DP=5 -DVIEWS=2

	shape "2 + 5, Lion only, 3 views" -DP=5 -DMODES=LION
	flaw FIXED_QUORUM

	shape "2 + 5, Dog only, 3 views" -DP=5 -DMODES=DOG
	flaw LAST_PROXIES

	shape "4 + 4, all modes, 2 views" -DS=4 -DVIEWS=2
	flaw DOG_VIEW_CHANGE
	flaw SMALL_VIEW_CHANGE

	check_local
}

check_local() {
	shape "2 + 4, local commit, 3 views" -DLOCAL
	shape "2 + 4, local commit, 2 views, no reductions" -DLOCAL -DVIEWS=2 -DPLAIN
	goal withoutPublic
	goal withoutBackup
	flaw NO_PRIMARY_COPY
	flaw LOCAL_IN_ANY_MODE
	flaw NO_LEADER_REPORT
	flaw SMALL_LOCAL_COMMIT
	flaw SMALL_LOCAL_VIEW

	shape "2 + 5, local commit, 3 views" -DLOCAL -DP=5
	shape "3 + 4, local commit, 2 views" -DLOCAL -DS=3 -DVIEWS=2
}

trace() {
	search -O1 "$@" || { cat log >&2; exit 1; }
	[ -f seemore.pml.trail ] || { echo "check.sh: the search found nothing to trace" >&2; cat log >&2; exit 1; }
	spin "$@" -T -t seemore.pml | grep -E '^(replica|view|the liar) '
}

case ${1:-all} in
all) check_all ;;
local) check_local ;;
verify) shift; optimise=-O2 shape "${*:-2 + 4, all modes, 3 views}" "$@" ;;
trace) shift; trace "$@" ;;
*) echo "usage: check.sh [local | verify FLAGS... | trace FLAGS...]" >&2; exit 2 ;;
esac

if [ $failures -gt 0 ]; then
	echo "check.sh: $failures failed" >&2
	exit 1
fi
