// Package lockpb holds the messages of etcd's Lock and Election services, which etcd
// publishes only inside its server module.
package lockpb

//go:generate protoc -I ../../.. --go_out=../../.. --go_opt=paths=source_relative internal/etcdapi/lockpb/lock.proto
