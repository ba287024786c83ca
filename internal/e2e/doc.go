// Package e2e tests the seemore binary as real processes on loopback.
//
// For a longer run of random mode switches:
//
//	go test ./internal/e2e -run RandomSwitches -switches 100
package e2e
