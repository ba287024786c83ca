/*
 * Reductions that keep the search small. None is part of the protocol, and -DPLAIN turns
 * them all off.
 */

hidden byte name[N]; /* which replica sits at an index; read only to print a trace */
hidden byte spare;

/* The batches are interchangeable, so the first one proposed may as well be A. */
bool proposed;
#ifdef PLAIN
#define fresh(x) true
#else
#define fresh(x) (x == A || proposed)
#endif

/* Clear what no later step can read, so that states which differ only in it become one. */
inline forget() {
	for (i : 0 .. LAST) {
		if
		:: !collecting[i] ->
			best[i] = 0;
			for (j : 0 .. LIAR - 1) {
				reported[j] = reported[j] & ~viewBit(i)
			}
		:: else
		fi
	}
	for (i : 0 .. LIAR - 1) {
		prepared[i] = prepared[i] & ~certified;
		accepted[i] = accepted[i] & ~committed;
#if FLAW != LAST_PROXIES
		proxyIn[i] = proxyIn[i] & ~(viewBit(promiseOnDisk[i]) - 1);
#endif
		if /* it has made its last report, so nobody will ask for its old certificate */
		:: promiseOnDisk[i] == LAST && viewOf(held[i]) < LAST && !canReport(i, LAST) ->
			held[i] = 0;
			heldOnDisk[i] = 0
		:: else
		fi
	}
}

/* Drop the votes for a ballot that too few replicas can still vote for. */
inline dropHopeless() {
	for (j : ballot(0, A) .. ballot(LAST, B)) {
		if
		:: certified & ~committed & bit(j) ->
			n = M;
			for (i : 0 .. LIAR - 1) {
				n = n + ((accepted[i] & bit(j)) || (promiseOnDisk[i] <= viewOf(j) && voter(i, viewOf(j))))
			}
			for (i : 0 .. LIAR - 1) {
				accepted[i] = accepted[i] & ~(n < fewestVotes(mode[viewOf(j)]) -> bit(j) : 0)
			}
		:: else
		fi
	}
}

/*
 * Agreement asks which batches commit, not how often, so votes for a committed batch are spent.
 * And a Peacock view whose NEW-VIEW fills the slot goes on exactly as a Dog view does.
 * Goals and flaws can tell these cases apart, so they do without.
 */
inline merge() {
	for (i : 0 .. LIAR - 1) {
		accepted[i] = accepted[i] & ~((committed & ALL_A -> ALL_A : 0) | (committed & ALL_B -> ALL_B : 0))
	}
	for (i : 0 .. LAST) {
		mode[i] = (mode[i] == PEACOCK && !open[i] && PEACOCK_COMMIT == DOG_COMMIT -> DOG : mode[i])
	}
}

#define swap(field) spare = field[j]; field[j] = field[j - 1]; field[j - 1] = spare

/* Any order is sound. The more states it tells apart, the more it saves. */
#define memoryKey(r) (promise[r] << 24 | held[r] << 16 | backed[r] << 8 | proxyIn[r])
#define sentKey(r)   (prepared[r] << 16 | accepted[r] << 8 | reported[r])
#define before(r, s) \
	(memoryKey(r) < memoryKey(s) || (memoryKey(r) == memoryKey(s) && sentKey(r) < sentKey(s)))

/* The honest public replicas are interchangeable, so keep them sorted. */
inline sort() {
	for (i : S + 1 .. LIAR - 1) {
		j = i;
		do
		:: j > S && before(j, j - 1) ->
			swap(promise); swap(promiseOnDisk);
			swap(held); swap(heldOnDisk);
			swap(backed); swap(backedOnDisk);
			swap(prepared); swap(accepted); swap(reported);
			swap(proxyIn); swap(name);
			j--
		:: else -> break
		od
	}
}

inline reduce() {
#ifndef PLAIN
	forget();
	dropHopeless();
#if FLAW == NO_FLAW && !defined(GOAL)
	merge();
#endif
	sort();
#endif
	skip
}
