// Package kubernetes follows docs/kubernetes.md with a real control plane. Its tests need the build tag long.
//
// The control plane is built from testdata/controlplane, a module of its own that CI leaves alone.
package kubernetes
