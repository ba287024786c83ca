/*
 * Reads in Lion and Dog. The primary of a view answers a read once that view has been confirmed,
 * after the read arrived, by the local quorum or by a commit quorum. The answer could be stale if
 * a later view had committed by then.
 *
 * Reads need no steps of their own. A promise on disk only grows, so the replicas that can still
 * confirm a view are known in every state. It is enough to assert that they are too few.
 */

#if FLAW == READ_IGNORES_PROMISE
#define canConfirm(r, v) (r < S -> viewOf(heldOnDisk[r]) <= v : promiseOnDisk[r] <= v)
#else
#define canConfirm(r, v) (promiseOnDisk[r] <= v)
#endif

/* The rules must hold as soon as a later view has started. A flaw has to go as far as its commit. */
#if FLAW == NO_FLAW
#define superseded(v) (started >> (v + 1))
#else
#define superseded(v) (committed >> (2 * (v + 1)))
#endif

hidden byte started, privateConfirms, voterConfirms, staleRead;

inline checkReads() {
#if FLAW == NO_FLAW || READ_FLAW
	started = 0;
	for (j : 0 .. LAST) {
		started = started | (mode[j] -> viewBit(j) : 0)
	}
	for (j : 0 .. LAST - 1) {
		if
		:: (mode[j] & (LION | DOG)) && superseded(j) && canConfirm(leader(j), j) ->
			privateConfirms = 0;
			voterConfirms = (voter(LIAR, j) != 0);
			for (i : 0 .. LIAR - 1) {
				privateConfirms = privateConfirms + (i < S && canConfirm(i, j));
				voterConfirms = voterConfirms + (voter(i, j) && canConfirm(i, j))
			}
			staleRead = privateConfirms >= LOCAL_READ || voterConfirms >= commitQuorum(mode[j]);
			if
			:: staleRead -> printf("view %d can still be confirmed, and answers a STALE READ\n", j)
			:: else
			fi;
			assert(!staleRead)
		:: else
		fi
	}
#endif
	skip
}
