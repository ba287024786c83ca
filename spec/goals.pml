/*
 * States that have to be reachable, or agreement would hold for want of anything happening.
 * -DGOAL=NAME asserts that the state is never reached, so an error shows the way to it.
 */

#define commits(v, x, m) (mode[v] == m && (committed & bit(ballot(v, x))))

/* A primary's own proposal commits. In Peacock that takes a certificate made of PREPAREs. */
#define commitIn(m) (commits(0, A, m) && (m != PEACOCK || open[0]))

/* A batch commits in one mode, is an entry of the next NEW-VIEW, and commits again in another. */
#define carried(from, to) (commitIn(from) && commits(1, A, to) && !open[1])

/* These two take their modes from -DFROM and -DTO. */
#define firstCommit commitIn(FROM)
#define modeChange  carried(FROM, TO)

/* A commit is carried through three views and all three modes. */
#define carriedTwice (carried(PEACOCK, DOG) && commits(2, A, LION))

/* One batch commits although the primary got an honest proxy to prepare the other. */
#define equivocation (commits(0, B, PEACOCK) && open[0] && backed[S] == ballot(0, A))

/* A batch has a certificate, and yet the other one commits in a later view. */
#define overruled ((certified & bit(ballot(0, A))) && (committed & bit(ballot(1, B))))

/* A batch commits while its primary has lost its own copy. */
#define primaryForgot (commitIn(DOG) && promise[0] == 0 && !held[0])

/* With local commit, a batch commits, and again in the next view, before any public replica takes a step. */
#define idle(r)       (!promise[r] && !held[r])
#define withoutPublic (carried(LION, LION) && idle(S) && idle(S + 1) && idle(S + 2))

/* With local commit, a batch commits although the other private replica takes no step. */
#define withoutBackup (commitIn(LION) && idle(1))

hidden byte goalReached;

inline checkGoal() {
#ifdef GOAL
	goalReached = GOAL;
	assert(!goalReached);
#endif
	skip
}
