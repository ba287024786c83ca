package config

import "strings"

// honoured has the settings of etcd for which the command has a flag of the same name.
var honoured = strings.Fields(`
	listen-client-urls listen-client-http-urls listen-metrics-urls advertise-client-urls
	cert-file key-file trusted-ca-file client-cert-auth client-crl-file client-cert-allowed-hostname client-cert-allowed-cn
	cipher-suites tls-min-version tls-max-version cors host-whitelist enable-grpc-gateway
	max-txn-ops max-request-bytes max-concurrent-streams quota-backend-bytes
	grpc-keepalive-min-time grpc-keepalive-interval grpc-keepalive-timeout
	auto-compaction-mode auto-compaction-retention watch-progress-notify-interval
	auth-token auth-token-ttl bcrypt-cost log-level`)

// advice has all the others, with what takes their place.
var advice = byName(map[string]string{
	"name":             "a replica is named by its folder, replica-N",
	"data-dir wal-dir": "the data is in the replica's folder; seemore import copies an etcd's data in",
	`initial-cluster initial-cluster-state initial-cluster-token discovery discovery-config discovery-token
	discovery-endpoints discovery-dial-timeout discovery-request-timeout discovery-keepalive-time
	discovery-keepalive-timeout discovery-insecure-transport discovery-insecure-skip-tls-verify discovery-cert
	discovery-key discovery-cacert discovery-user discovery-password discovery-fallback discovery-proxy
	discovery-srv discovery-srv-name`: "seemore init writes the members into each folder's cluster.toml",
	"strict-reconfig-check max-learners": "seemore member changes the members, and checks each change",
	"listen-peer-urls":                   "use --listen",
	"initial-advertise-peer-urls":        "a replica's address is set by seemore init, and changed by seemore member move",
	`peer-cert-file peer-key-file peer-client-cert-file peer-client-key-file peer-client-cert-auth
	peer-trusted-ca-file peer-auto-tls peer-crl-file peer-cert-allowed-cn peer-cert-allowed-hostname
	peer-skip-client-san-verification`: "links between replicas always use TLS, with the keys from seemore init",
	"auto-tls self-signed-cert-validity": "an https:// URL without --cert-file uses the certificates from seemore init, and asks clients for theirs",
	"client-cert-file client-key-file":   "the JSON gateway needs no certificate of its own",
	`heartbeat-interval election-timeout initial-election-tick-advance pre-vote raft-read-timeout
	raft-write-timeout`: "all timers follow from timeout in cluster.toml",
	"snapshot-count snapshot-catchup-entries max-snapshots max-wals": "checkpoint_bytes in cluster.toml sets how much log lies between snapshots",
	`backend-bbolt-freelist-type backend-batch-interval backend-batch-limit bootstrap-defrag-threshold-megabytes
	memory-mlock`: "the store is in memory and has no database file; --quota-backend-bytes bounds it",
	"compaction-batch-limit compaction-sleep-interval": "a compaction frees its memory in the background, and needs no tuning",
	"corrupt-check-time compact-hash-check-time":       "replicas always compare their state at each checkpoint; seemore verify checks a folder",
	"force-new-cluster":                                "seemore recover makes a new cluster from the folders that are left",
	"unsafe-no-fsync":                                  "a replica always syncs its log",
	"downgrade-check-time v2-deprecation":              "seemore upgrade moves a cluster to a new format",
	"feature-gates":                                    "there are no feature gates",
	"socket-reuse-port socket-reuse-address":           "a port can be bound again at once after a restart, and is never shared",
	"enable-pprof":                                     "use --pprof with --http-listen",
	"metrics":                                          "/metrics always has the histograms",
	"logger log-outputs log-format enable-log-rotation log-rotation-config-json": "the log is text on standard error; --log-level sets how much",
	`warning-apply-duration warning-unary-request-duration enable-distributed-tracing distributed-tracing-address
	distributed-tracing-service-name distributed-tracing-instance-id
	distributed-tracing-sampling-rate`: "single calls are not traced; /metrics has their times, as grpc_server_handling_seconds",
})

// refused has the switches whose user would be misled if the replica started without them.
var refused = []string{"force-new-cluster"}

// switches has the flags among the others that may stand without a value.
var switches = strings.Fields(`
	discovery-insecure-transport discovery-insecure-skip-tls-verify strict-reconfig-check peer-client-cert-auth
	peer-auto-tls peer-skip-client-san-verification auto-tls initial-election-tick-advance pre-vote memory-mlock
	force-new-cluster unsafe-no-fsync socket-reuse-port socket-reuse-address enable-pprof enable-log-rotation
	enable-distributed-tracing`)

func byName(groups map[string]string) map[string]string {
	all := map[string]string{}
	for names, text := range groups {
		for _, name := range strings.Fields(names) {
			all[name] = text
		}
	}
	return all
}
