/*
 * Agreement on one slot, across views and modes, with one lying public replica.
 *
 * There are no channels. What has been sent is recorded in sets, and a replica may act on it
 * at any later time, again, or never: that is delay, reordering, duplication and loss.
 */

#include "rules.pml"

/* Two batches compete for the slot. A ballot is a (view, batch) pair; 0 stands for none. */
#define A 0
#define B 1
#define ballot(v, x) (2 * ((v) + 1) + (x))
#define viewOf(b)    ((b) / 2 - 1)
#define batchOf(b)   ((b) % 2)
#define letter(b)    ('a' + batchOf(b))

/* Sets of ballots and sets of views are bit masks. */
#define bit(b)     (1 << ((b) - 2))
#define viewBit(v) (1 << (v))
#define ALL        255
#define ALL_A      85
#define ALL_B      170

#define leader(v)    ((v) % S)
#define voter(r, v)  (mode[v] == LION || (proxyIn[r] & viewBit(v)))

/* Each honest replica's memory, and the part of it that a restart leaves. */
byte promise[N], promiseOnDisk[N]; /* it votes in no lower view */
byte held[N],    heldOnDisk[N];    /* its highest certificate */
byte backed[N],  backedOnDisk[N];  /* the ballot of its Peacock PREPARE in the promised view */

/* What each replica has sent. The liar is taken to have sent everything. */
byte prepared[N]; /* ballots: Peacock PREPAREs */
byte accepted[N]; /* ballots: ACCEPTs, or Peacock COMMITs */
byte reported[N]; /* views: VIEW-CHANGEs that the leader counts */

/* What each view's NEW-VIEW says. */
byte mode[VIEWS]; /* 0 until it is signed */
bool open[VIEWS]; /* it has no entry for the slot, which a Peacock primary may fill */
byte proxyIn[N];  /* views in which the replica is a proxy */

/* The memory of a leader that is collecting reports. A restart leaves none of it. */
bool collecting[VIEWS];
byte best[VIEWS]; /* the winning certificate so far */

/* What an observer of the whole cluster knows. */
byte certified; /* ballots that have a certificate */
byte committed; /* ballots that a commit quorum has voted for */

#define agreement            (!((committed & ALL_A) && (committed & ALL_B)))
#define oneCertificateIn(v)  (!((certified & bit(ballot(v, A))) && (certified & bit(ballot(v, B)))))

/* A leader is waiting for this replica's VIEW-CHANGE. */
#define canReport(r, v) \
	(v > 0 && collecting[v] && r != leader(v) && promise[r] <= v && !(reported[r] & viewBit(v)))

hidden byte i, j, n, nPrivate; /* scratch, never live outside a d_step */

#include "reduce.pml"
#include "goals.pml"
#include "reads.pml"

inline sync(who) {
	promiseOnDisk[who] = promise[who];
	heldOnDisk[who] = held[who];
	backedOnDisk[who] = backed[who]
}

/* Move to a view. A leader that moves on gives up the view change that it was running. */
inline enter(who, view) {
	if
	:: promise[who] < view ->
		collecting[promise[who]] = collecting[promise[who]] && who != leader(promise[who]);
		promise[who] = view;
		backed[who] = 0
	:: else
	fi
}

/* Set n to the number of voters in b's view that have voted for b, the liar among them. */
#define count(sent, b) \
	n = (voter(LIAR, viewOf(b)) != 0); \
	for (i : 0 .. LIAR - 1) { n = n + ((sent[i] & bit(b)) != 0) }

inline certify(b) {
	certified = certified | bit(b);
	/* A flawed variant has to go all the way to two different commits. */
	assert(FLAW != NO_FLAW || oneCertificateIn(viewOf(b)))
}

inline commit(b) {
	printf("view %d COMMITS %c\n", viewOf(b), letter(b));
	committed = committed | bit(b);
	assert(READ_FLAW || agreement)
}

/* The leader of a view weighs one report: the certificate of the highest view wins. */
inline weigh(view, shown) {
	if
	:: shown && (viewOf(shown) >= viewOf(best[view]) || FLAW == ANY_CERTIFICATE) -> best[view] = shown
	:: else
	fi
}

/* A trusted replica signs a PREPARE. It sends before it syncs, and votes later like anyone. */
inline sign(b) {
	printf("replica %d signs %c for view %d\n", leader(viewOf(b)), letter(b), viewOf(b));
	certify(b);
	held[leader(viewOf(b))] = b;
	proposed = true
}

/* ---- Steps of any honest replica r in view v ---- */

/*
 * Answer MODE-CHANGE. The report is weighed now and used whenever the leader gets round to it,
 * by when it may be stale: the replica goes on into higher views.
 */
inline report(promised) {
	printf("replica %d promises view %d and reports to the leader of view %d\n", name[r], promised, v);
	enter(r, promised);
#if FLAW != UNSYNCED_PROMISE
	sync(r);
#endif
	reported[r] = reported[r] | viewBit(v);
	weigh(v, held[r])
}

/* Answer a Peacock PRE-PREPARE. The primary may be the liar, so either batch may arrive. */
#define canPrepare(r, v, x) \
	(mode[v] == PEACOCK && (open[v] || FLAW == SLOT_NOT_FREE) && voter(r, v) && fresh(x) && \
	 (promise[r] < v || (promise[r] == v && !backed[r])))

inline prepare(b) {
	printf("replica %d prepares %c in view %d\n", name[r], letter(b), v);
	enter(r, v);
	sync(r);
	backed[r] = b;
#if FLAW != UNSYNCED_PREPARE
	sync(r);
#endif
	prepared[r] = prepared[r] | bit(b);
	proposed = true;
	count(prepared, b);
	if
	:: n >= CERTIFICATE -> certify(b)
	:: else
	fi
}

/* Store a certificate of either kind and, if a voter in its view, vote for it. */
#define canAccept(r, v, b) \
	((certified & bit(b)) && promise[r] <= v && \
	 (viewOf(held[r]) < v || (held[r] == b && heldOnDisk[r] != b)))

inline accept(b) {
	printf("replica %d accepts %c in view %d\n", name[r], letter(b), v);
	enter(r, v);
	sync(r);
	held[r] = b;
#if FLAW != UNSYNCED_ACCEPT
	sync(r);
#endif
	if
	:: voter(r, v) ->
		accepted[r] = accepted[r] | bit(b);
		count(accepted, b);
		nPrivate = 0;
		for (i : 0 .. S - 1) { nPrivate = nPrivate + ((accepted[i] & bit(b)) != 0) }
		if
		:: commitsWith(mode[v], n, nPrivate, (accepted[leader(v)] & bit(b))) -> commit(b)
		:: else
		fi
	:: else
	fi
}

#define hasUnsynced(r) \
	(promise[r] != promiseOnDisk[r] || held[r] != heldOnDisk[r] || backed[r] != backedOnDisk[r] || \
	 (r == leader(promise[r]) && collecting[promise[r]]))

inline restart() {
	printf("replica %d restarts\n", name[r]);
	collecting[promise[r]] = collecting[promise[r]] && r != leader(promise[r]);
	promise[r] = promiseOnDisk[r];
	held[r] = heldOnDisk[r];
	backed[r] = backedOnDisk[r]
}

/* One process for each replica and view, so that the scheduler picks both. */
proctype Replica(byte r; byte v) {
end:	do
	:: atomic {
		if
		:: d_step { canReport(r, v) -> report(v) }
#if FLAW == OLD_REPORT
		:: d_step { canReport(r, v) && v > 1 && promise[r] < v -> report(v - 1) }
#endif
		:: d_step { canPrepare(r, v, A) -> prepare(ballot(v, A)) }
		:: d_step { canPrepare(r, v, B) -> prepare(ballot(v, B)) }
		:: d_step { canAccept(r, v, ballot(v, A)) -> accept(ballot(v, A)) }
		:: d_step { canAccept(r, v, ballot(v, B)) -> accept(ballot(v, B)) }
		:: d_step { promise[r] == v && hasUnsynced(r) -> restart() }
		fi;
		d_step { checkGoal(); checkReads(); reduce() }
	}
	od
}

/* ---- Steps of the leader of view v ---- */

/* Sync the view and send MODE-CHANGE. No cause is asked for: a leader may try at any time. */
inline announce() {
	printf("replica %d announces view %d\n", leader(v), v);
	enter(leader(v), v);
#if FLAW != UNSYNCED_START
	sync(leader(v));
#endif
	collecting[v] = true;
#if FLAW != NO_LEADER_REPORT
	reported[leader(v)] = reported[leader(v)] | viewBit(v);
#if FLAW != OWN_LOG_IGNORED
	weigh(v, held[leader(v)])
#endif
#endif
}

#if FLAW == LAST_PROXIES /* the last active view is the last one of which the leader has seen a trace */
#define countsAsPublic(r, v) (proxyIn[r] & viewBit((best[v] -> viewOf(best[v]) : 0)))
#else
#define countsAsPublic(r, v) (r >= S)
#endif

inline countReports() {
	for (i : 0 .. LIAR) {
		heard = heard + ((reported[i] & viewBit(v)) != 0);
		heardPublic = heardPublic + ((reported[i] & viewBit(v)) && countsAsPublic(i, v))
	}
}

#define canStart(v, m) ((MODES & m) && (v == 0 || viewChangeQuorum(m, heard, heardPublic)))

/* The liar's report shows no certificate, or any that exists, even one of a later view. */
inline hearLiar() {
	select (choice : 0 .. 2 * VIEWS);
	if
	:: v > 0 && choice > 0 && (certified & bit(choice + 1)) ->
		printf("the liar shows %c from view %d\n", letter(choice + 1), viewOf(choice + 1));
		weigh(v, choice + 1)
	:: else
	fi
}

/* Any public replica may be the one left out, which covers every rotation. */
inline nameProxies() {
	if
	:: mode[v] != LION ->
#if P > PROXIES
		select (choice : S .. LIAR);
		printf("replica %d is no proxy in view %d\n", name[choice], v);
#endif
		d_step {
			for (i : S .. LIAR) {
				proxyIn[i] = proxyIn[i] | ((P == PROXIES || i != choice) -> viewBit(v) : 0)
			}
			skip
		}
	:: else
	fi
}

/* Sign NEW-VIEW, and in Lion and Dog the primary's first PREPARE if the slot is still free. */
inline startView() {
	collecting[v] = false;
	hearLiar();
	nameProxies();
	if
	:: best[v] ->
		choice = batchOf(best[v]);
		sign(ballot(v, choice))
	:: !best[v] && mode[v] == PEACOCK -> open[v] = true
	:: !best[v] -> /* a client's batch, or in any mode the no-op that fills a gap */
		if
		:: choice = A
		:: fresh(B) -> choice = B
		fi;
#if FLAW == PRIMARY_RESUMES
		open[v] = (mode[v] != PEACOCK);
#endif
		sign(ballot(v, choice))
	fi
}

proctype Leader(byte v) {
	byte heard, heardPublic, choice;
end:	do
	:: atomic {
		if
		:: d_step { promise[leader(v)] < v -> announce() }
		:: collecting[v] ->
			d_step { countReports(); skip };
			if
			:: canStart(v, LION)    -> mode[v] = LION;    printf("view %d starts in Lion\n", v)
			:: canStart(v, DOG)     -> mode[v] = DOG;     printf("view %d starts in Dog\n", v)
			:: canStart(v, PEACOCK) -> mode[v] = PEACOCK; printf("view %d starts in Peacock\n", v)
			:: else
			fi;
			if
			:: mode[v] -> startView()
			:: else
			fi
#if FLAW == PRIMARY_RESUMES /* it has restarted, and finds the slot empty */
		:: open[v] && mode[v] != PEACOCK && promise[leader(v)] == v && viewOf(held[leader(v)]) < v ->
			if
			:: sign(ballot(v, A))
			:: sign(ballot(v, B))
			fi
#endif
		fi;
		d_step { heard = 0; heardPublic = 0; choice = 0; checkReads(); reduce() }
	}
	od
}

init {
	byte r, v;
	atomic {
		reported[LIAR] = ALL;
		collecting[0] = true; /* view 0 has no past, so it starts on no reports */
		for (r : 0 .. LIAR) {
			name[r] = r
		}
		for (v : 0 .. LAST) {
			run Leader(v);
			for (r : 0 .. LIAR - 1) {
				run Replica(r, v)
			}
		}
	}
}
