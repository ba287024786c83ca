// Package upgrades tries what each release has made and can do against this tree: its folders, its
// backups, its clients and its replicas. The tests need the build tag long, and git history.
package upgrades
