// Package admin is what an operator does to a running cluster: change its membership, switch its
// mode, and download a backup. It works through a client, which keeps the connections and follows
// the chain of memberships.
package admin
