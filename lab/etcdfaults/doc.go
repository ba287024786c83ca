// Package etcdfaults tests the etcd API of real processes on their bad days: with etcd's own
// robustness traffic and validator, and in the situations of which etcd's users have complained.
package etcdfaults
