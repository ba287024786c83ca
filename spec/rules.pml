/* The cluster's shape, its quorums, and the flaws that can be switched on. */

#ifndef S
#define S 2 /* private replicas, numbered from 0 */
#endif
#ifndef P
#define P 4 /* public replicas, numbered from S */
#endif
#ifndef VIEWS
#define VIEWS 3
#endif

#define LION    1
#define DOG     2
#define PEACOCK 4

#define M       1 /* liars */
#define N       (S + P)
#define LIAR    (N - 1)
#define LAST    (VIEWS - 1)
#define PROXIES (3 * M + 1)

#if VIEWS < 1 || VIEWS > 4
#error "VIEWS must be 1 to 4: a set of certificates has to fit in a byte"
#endif
#if S < 1 || P < PROXIES || P > PROXIES + 1
#error "the model needs a private replica, and 4 or 5 public ones"
#endif

/* -DFLAW=NAME breaks one rule. README.md describes each. */
#define NO_FLAW              1
#define ANY_CERTIFICATE      2
#define FIXED_QUORUM         3
#define LION_VIEW_CHANGE     4
#define DOG_VIEW_CHANGE      5
#define LAST_PROXIES         6
#define OWN_LOG_IGNORED      7
#define PRIMARY_RESUMES      8
#define SMALL_LION_COMMIT    9
#define SMALL_DOG_COMMIT     10
#define SMALL_PEACOCK_COMMIT 11
#define SMALL_CERTIFICATE    12
#define SMALL_VIEW_CHANGE    13
#define SMALL_PUBLIC_PART    14
#define OLD_REPORT           15
#define SLOT_NOT_FREE        16
#define UNSYNCED_PROMISE     17
#define UNSYNCED_PREPARE     18
#define UNSYNCED_ACCEPT      19
#define NO_PRIMARY_COPY      20
#define LOCAL_IN_ANY_MODE    21
#define NO_LEADER_REPORT     22
#define SMALL_LOCAL_COMMIT   23
#define SMALL_LOCAL_VIEW     24
#define SMALL_LOCAL_READ     25
#define READ_IGNORES_PROMISE 26
#define UNSYNCED_START       27

#ifndef FLAW
#define FLAW NO_FLAW
#endif
#if FLAW < NO_FLAW || FLAW > UNSYNCED_START
#error "FLAW names no flaw"
#endif
#define READ_FLAW (FLAW >= SMALL_LOCAL_READ) /* it has to end in a stale read */

/* -DLOCAL is an epoch with local commit, which has no mode but Lion. */
#ifndef MODES /* the modes that a leader may choose from */
#if defined(LOCAL) && FLAW != LOCAL_IN_ANY_MODE
#define MODES LION
#else
#define MODES (LION | DOG | PEACOCK)
#endif
#endif

#if FLAW == FIXED_QUORUM
#define Q (2 * M + (S - 1) + 1) /* 2m + c + 1, with c = S - 1 */
#else
#define Q ((N + M) / 2 + 1)
#endif

#define LION_COMMIT    (Q - (FLAW == SMALL_LION_COMMIT))
#define DOG_COMMIT     (2 * M + 1 - (FLAW == SMALL_DOG_COMMIT))
#define PEACOCK_COMMIT (2 * M + 1 - (FLAW == SMALL_PEACOCK_COMMIT))
#define CERTIFICATE    (2 * M + 1 - (FLAW == SMALL_CERTIFICATE))
#define VIEW_CHANGE    (Q - (FLAW == SMALL_VIEW_CHANGE))
#if MODES == LION
#define PUBLIC_PART    0
#else
#define PUBLIC_PART    (P - M - (FLAW == SMALL_PUBLIC_PART))
#endif

/* The local quorum is all private replicas. */
#define LOCAL_COMMIT      (S - (FLAW == SMALL_LOCAL_COMMIT))
#define LOCAL_VIEW_CHANGE (S - (FLAW == SMALL_LOCAL_VIEW))
#define LOCAL_READ        (S - (FLAW == SMALL_LOCAL_READ))

#define commitQuorum(m) \
	(m == LION -> LION_COMMIT : (m == DOG -> DOG_COMMIT : PEACOCK_COMMIT))

/* Do `all` votes commit in mode m, if `private` of them are private, and `primary` is the primary's? */
#ifdef LOCAL
#define fewestVotes(m) (LOCAL_COMMIT < commitQuorum(m) -> LOCAL_COMMIT : commitQuorum(m))
#define commitsWith(m, all, private, primary) \
	(m == LION -> (primary || FLAW == NO_PRIMARY_COPY) && (private >= LOCAL_COMMIT || all >= LION_COMMIT) \
	            : all >= commitQuorum(m))
#else
#define fewestVotes(m) commitQuorum(m)
#define commitsWith(m, all, private, primary) (all >= commitQuorum(m))
#endif

/* May a leader start a view in mode m, having heard `all` replicas, `public` of them public? */
#if defined(LOCAL)
#define viewChangeQuorum(m, all, public) \
	(all - public >= LOCAL_VIEW_CHANGE || (all >= VIEW_CHANGE && public >= PUBLIC_PART))
#elif FLAW == LION_VIEW_CHANGE
#define viewChangeQuorum(m, all, public) (all >= VIEW_CHANGE && (m == LION || public >= PUBLIC_PART))
#elif FLAW == DOG_VIEW_CHANGE
#define viewChangeQuorum(m, all, public) ((m != LION || all >= VIEW_CHANGE) && public >= PUBLIC_PART)
#elif FLAW == LAST_PROXIES /* `public` then counts only one view's proxies */
#define viewChangeQuorum(m, all, public) (public >= 2 * M + 1)
#else
#define viewChangeQuorum(m, all, public) (all >= VIEW_CHANGE && public >= PUBLIC_PART)
#endif
