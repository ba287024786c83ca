// Package cluster describes a SeeMoRe cluster: who its members are, which
// failures it tolerates, the quorums that follow from that, and the folders
// that carry this description to each host.
//
// [Shape] holds the arithmetic, [Plans] says how many public replicas to rent,
// [Init] writes a new cluster's folders and [Open] reads one of them.
package cluster
