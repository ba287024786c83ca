// Package fetch gets the log and the snapshots that a replica lacks from its peers.
//
// Every item is named by its digest, so any replica may supply it and a false one is known at
// once. What a lying source can still do is take its time, and on a thin link an honest source
// takes its time too. No fixed timeout tells the two apart. So the [Scheduler] compares sources
// with each other:
//
//   - Each source has a window of requests, sized by the rate at which its answers arrive.
//   - An item goes to the source that should deliver it soonest.
//   - A second source is asked only if it would have delivered, in a third of the time, what the
//     first has delivered since it was asked. Sources that share a thin link are equally slow,
//     so nothing that is still coming over it is asked for twice.
//   - A silent source is not asked again. It is sent a probe, whose answer shows what was lost.
//   - The time that a source wastes, by a late answer, a denial or silence, is added to its
//     estimate. That charge wears off sixteen times more slowly than it was run up.
//
// A [Route] works out which digests lead to a mark, and a [Snapshot] which chunks are missing.
package fetch
