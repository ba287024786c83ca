// Package etcdcompat tests the etcd API with outside software: a real etcd beside it,
// Kubernetes' storage tests, etcdctl and Patroni. It has only tests and benchmarks.
package etcdcompat
